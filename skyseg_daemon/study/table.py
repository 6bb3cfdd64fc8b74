"""The paper's Table 1: every model on every feature vector and neighbourhood."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path
from typing import get_args

from msgspec import Struct, field
from msgspec.structs import replace

from skyseg_daemon.segment.model import FeatureSet, Method, Model, Recipe
from skyseg_daemon.study.scores import Scores

TITLES: dict[Method, str] = {
    "kmeans": "k-means",
    "gmm": "GMM",
    "icm-mrf": "ICM-MRF",
    "sa-icm-mrf": "SA-ICM-MRF",
    "graph-cut": "Graph cut",
}
PAPERS_METHODS: tuple[Method, ...] = ("kmeans", "gmm", "icm-mrf", "sa-icm-mrf")
MARKDOWN_HEADER = "| Model | Features | J single | J 1st | J 2nd | ms single | ms 1st | ms 2nd |"


class Summary(Struct, frozen=True, kw_only=True):
    """One method's recipe, hyperparameters and scores, as `scores.json` and `table.csv` have them."""

    method: str
    cliques: int | None = None
    features: str | None = None
    neighbours: int | None = None
    anchored: bool | None = None
    beta: float | None = None
    epsilon: float | None = None
    prior: float | None = field(default=None, name="lambda")
    images: int
    j: float
    """In per cent, like all the scores."""
    j_pooled: float
    jaccard: float
    jaccard_pooled: float
    f1: float
    f1_pooled: float
    sensitivity_pooled: float
    specificity_pooled: float
    roc_area: float | None
    time_ms: float | None
    cloud_share: float
    """Of the scored pixels."""
    clear_share: float

    @classmethod
    def of(cls, method: str, scores: Scores) -> "Summary":
        """Sum up the scores of a method whose recipe is not known."""
        pooled, area, cost_ms = scores.pooled, scores.roc_area, scores.cost_ms
        return cls(
            method=method,
            images=len(scores.images),
            j=percent(scores.mean("youden")),
            j_pooled=percent(pooled.youden),
            jaccard=percent(scores.mean("jaccard")),
            jaccard_pooled=percent(pooled.jaccard),
            f1=percent(scores.mean("f1")),
            f1_pooled=percent(pooled.f1),
            sensitivity_pooled=percent(pooled.sensitivity),
            specificity_pooled=percent(pooled.specificity),
            roc_area=None if area is None else percent(area),
            time_ms=None if cost_ms is None else round(cost_ms, 3),
            cloud_share=percent(pooled.cloud_share),
            clear_share=percent(1 - pooled.cloud_share),
        )


def percent(share: float) -> float:
    """Return a share as the files have it."""
    return round(100 * share, 2)


@dataclass(frozen=True, eq=False)
class OtherMethod:
    """The masks in a folder, and their scores."""

    folder: Path
    scores: Scores

    @property
    def name(self) -> str:
        """What the tables call it."""
        return f"masks in {self.folder}"

    def __str__(self) -> str:
        return f"The {self.name}"

    def summary(self) -> Summary:
        """Return the scores."""
        return Summary.of(self.name, self.scores)


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, and its scores on frames that it was not fitted to."""

    model: Model
    scores: Scores

    @property
    def name(self) -> str:
        """What the tables call it."""
        return str(self.model.recipe).replace("Ω", "cliques ")

    def __str__(self) -> str:
        return str(self.model)

    def summary(self) -> Summary:
        """Return the recipe, hyperparameters and scores."""
        recipe, tuning = self.model.recipe, self.model.tuning
        return replace(
            Summary.of(recipe.method, self.scores),
            cliques=recipe.cliques if recipe.is_mrf else None,
            features=recipe.features,
            neighbours=recipe.neighbours,
            anchored=recipe.anchor is not None,
            beta=tuning.beta if recipe.is_mrf else None,
            epsilon=tuning.epsilon if recipe.method != "kmeans" else None,
            prior=tuning.prior,
        )


def papers_recipes() -> list[Recipe]:
    """Return the 72 combinations, in the table's order."""
    recipes = (
        Recipe(method, features, neighbours, cliques)
        for method, cliques, features, neighbours in product(
            PAPERS_METHODS, (1, 2), get_args(FeatureSet), (0, 1, 2)
        )
    )
    return [recipe for recipe in recipes if recipe.is_mrf or recipe.cliques == 1]


def best_of_each_method(trials: Sequence[Trial]) -> list[Trial]:
    """Return each method's trial with the highest J."""
    blocks = groupby(trials, lambda trial: trial.model.recipe.method)
    return [max(block, key=lambda trial: trial.scores.mean("youden")) for _, block in blocks]


def as_markdown(trials: Sequence[Trial]) -> str:
    """Lay out the 72 as the paper does, with each model's best J in bold."""
    lines = [MARKDOWN_HEADER, "|---|---|--:|--:|--:|--:|--:|--:|"]
    best = best_of_each_method(trials)
    for start in range(0, len(trials), 3):
        row = trials[start : start + 3]
        recipe = row[0].model.recipe
        features = f"Ω{recipe.cliques}({recipe.features})" if recipe.is_mrf else recipe.features
        youden = [
            ("**{:.2f}**" if trial in best else "{:.2f}").format(100 * trial.scores.mean("youden"))
            for trial in row
        ]
        costs = [f"{trial.scores.cost_ms:.2f}" for trial in row]
        lines.append(f"| {' | '.join([TITLES[recipe.method], features, *youden, *costs])} |")
    return "\n".join(lines) + "\n"
