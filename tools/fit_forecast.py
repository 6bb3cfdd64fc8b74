"""Fit the weights that the irradiance forecast is shipped with, or test them on data that they have not seen.

    python -m tools.fit_forecast --tables SITE... --real RECORDING... --simulated RECORDING... [--leave-out]

A SITE is a folder with a site.yaml and an irradiance.csv of `timestamp,irradiance`: Unix time and W/m². The
model of the irradiance's own past is fitted to those. The camera's model is fitted to the recordings, which
need a pyranometer; the real ones together count as much as the simulated ones. docs/sunlight.md names the
data of the shipped weights. Needs the `dev` extra.
"""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression, Ridge

from skyseg_daemon import sunlight
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.records import Score
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.sunlight.clear_sky import Solis, sines_ahead
from skyseg_daemon.sunlight.forecast import Forecaster, LearnedForecast
from skyseg_daemon.sunlight.model import TAIL, WEIGHTS_FILE, ModelWeights, ShippedWeights, shipped_weights
from skyseg_daemon.sunlight.outcomes import Outcomes, Situation
from skyseg_daemon.sunlight.stage import MAX_GAP_S, PYRANOMETER
from skyseg_daemon.sunlight.verification import LEADS, Sums

LOWEST_SUN_DEG = 10.0
RIDGE = 5e-5
"""For each unit of the outcomes' weight."""
LOGISTIC_RIDGE = 1e-4


@dataclass(frozen=True)
class Site:
    """One sensor's situations, in time order, and what they count for in a fit."""

    name: str
    situations: list[Situation]
    share: float = 1.0

    def blinded(self) -> "Site":
        """Return the same with a camera that sees nothing."""
        return Site(self.name, [replace(each, camera=None) for each in self.situations], self.share)


def read_table(folder: Path) -> Site:
    """Return the situations of a pyranometer that has no camera."""
    site, situations = load_settings(folder / "site.yaml").site, []
    for time_s, ghi_w_m2 in np.loadtxt(folder / "irradiance.csv", delimiter=",", skiprows=1).tolist():
        elevation_deg, azimuth_deg = sun_position_deg(site, time_s)
        if elevation_deg >= LOWEST_SUN_DEG:
            clear_sky = Solis.of_mild_air(site.altitude_m, time_s)
            clear_w_m2 = clear_sky.ghi_w_m2(math.sin(math.radians(elevation_deg)))
            sines = sines_ahead(site.latitude, elevation_deg, azimuth_deg)
            situation = Situation(
                time_s=time_s,
                index=max(ghi_w_m2, 0) / clear_w_m2,
                index_error=0.0,
                clear_w_m2=clear_w_m2,
                clear_ahead_w_m2=np.array([clear_sky.ghi_w_m2(sine) for sine in sines]),
                camera=None,
                is_outcome=True,
            )
            situations.append(situation)
    return Site(folder.name, situations)


def read_recording(folder: Path, share: float = 1.0) -> Site:
    """Replay a recording, and return the situations in which its pyranometer was believed."""
    settings, situations = find_settings(folder), []
    pipeline = Pipeline(settings, load_model(None))
    for shot in open_archive(folder, settings):
        result = pipeline.process(shot.frame, shot.weather, shot.pyranometer)
        is_measured = result and result.irradiance and result.irradiance.source == PYRANOMETER
        if is_measured and pipeline.sunlight.situation.time_s == shot.frame.time_s:
            situations.append(pipeline.sunlight.situation)
    if not situations:
        raise SystemExit(f"{folder}: it has no sound pyranometer by day")
    return Site(folder.name, situations, share)


def outcomes_of(site: Site, weights: ShippedWeights) -> Iterator[Outcomes]:
    """Forecast from a first start, learning as an imager would."""
    learned, last_s = LearnedForecast.nothing(weights), -math.inf
    for situation in site.situations:
        if situation.time_s - last_s > MAX_GAP_S:
            forecaster = Forecaster(learned, weights)
        last_s = situation.time_s
        if outcomes := forecaster.issue(situation)[1]:
            yield outcomes


def fit_change(rows: np.ndarray, outcomes: list[Outcomes], lead: int, weight: np.ndarray) -> np.ndarray:
    """Return the weights of least squares."""
    changes = [each.change[lead] for each in outcomes]
    return Ridge(RIDGE, fit_intercept=False).fit(rows, changes, weight).coef_[None]


def fit_ramps(rows: np.ndarray, outcomes: list[Outcomes], lead: int, weight: np.ndarray) -> np.ndarray:
    """Return the weights of the likeliest chances of a drop and of a rise."""
    model = LogisticRegression(C=1 / LOGISTIC_RIDGE, fit_intercept=False, solver="newton-cholesky")
    kinds = np.transpose([each.has_ramped[lead] for each in outcomes])
    return np.array([model.fit(rows, has_ramped, weight).coef_[0].copy() for has_ramped in kinds])


def fit_band(rows: np.ndarray, outcomes: list[Outcomes], lead: int, weight: np.ndarray) -> np.ndarray:
    """Return the weights of quantile regression. Errors are scaled, so that calm hours count too."""
    errors = np.array([each.error[lead] for each in outcomes])
    start = np.linalg.lstsq(rows, np.log(np.abs(errors) + 0.002))[0]
    weight = weight / np.exp(rows @ start)

    def pinball(coefficients: np.ndarray, sign: int) -> tuple[float, np.ndarray]:
        widths, departure = np.exp(rows @ coefficients), coefficients - start
        slope = weight * ((sign * errors > widths) - TAIL)
        loss = slope @ (sign * errors - widths) + 1e-3 * departure @ departure
        return loss, 2e-3 * departure - (slope * widths) @ rows

    return np.array([minimize(pinball, start, sign, "L-BFGS-B", jac=True).x for sign in (-1, 1)])


FITS: dict[str, Callable[..., np.ndarray]] = {"change": fit_change, "ramps": fit_ramps, "band": fit_band}


def fit_model(weights: ShippedWeights, which: str, sites: list[Site]) -> ShippedWeights:
    """Fit one model's regressions in turn, as each goes by the results of those before it."""
    for part, fit in FITS.items():
        runs = [(site, list(outcomes_of(site, weights))) for site in sites]
        by_lead = []
        for lead in range(len(LEADS)):
            rows, outcomes, weight = [], [], []
            for site, run in runs:
                usable = [
                    each
                    for each in run
                    if each.is_watched[lead] and rows_of(each, lead, which, part) is not None
                ]
                rows += [rows_of(each, lead, which, part) for each in usable]
                outcomes += usable
                # Skill is a share of persistence's error, so a restless site must not outweigh a calm one.
                error = (
                    np.mean([each.change[lead] ** 2 for each in usable]) + 0.01 if part == "change" else 1.0
                )
                weight += [site.share / len(usable) / error] * len(usable)
            by_lead.append(fit(np.array(rows), outcomes, lead, np.array(weight) / sum(weight)))
        model: ModelWeights = getattr(weights, which)
        fitted = dict(zip(getattr(model, part), np.transpose(by_lead).round(3).tolist(), strict=True))
        weights = replace(weights, **{which: replace(model, **{part: fitted})})
    return weights


def rows_of(outcomes: Outcomes, lead: int, which: str, part: str) -> np.ndarray | None:
    """Return the predictors that a regression had for an outcome, if it was in use."""
    issue = outcomes.issues[lead]
    if (prediction := issue.by_camera if which == "camera" else issue.by_history) is None:
        return None
    return {"change": prediction.change_rows, "ramps": prediction.ramp_rows, "band": issue.band_rows}[part][
        lead
    ]


def scores_of(sites: list[Site], weights: ShippedWeights) -> dict[str, Score]:
    """Return the self-score of some sites together."""
    sums = Sums()
    for site in sites:
        for outcomes in outcomes_of(site, weights):
            sums = sums.plus(outcomes.sums)
    return sums.scores()


def percents(shares: Iterable[float | None]) -> str:
    """Return a cell of a table."""
    return ", ".join("-" if share is None else f"{100 * share:.0f}" for share in shares)


def report(title: str, sites: list[Site], weights: ShippedWeights) -> None:
    """Print a row of `leave_out`."""
    leads = [(each.skill, each.drop.skill, each.in_band) for each in scores_of(sites, weights).values()]
    print(f"| {title} |", " | ".join(map(percents, zip(*leads, strict=True))), "|", flush=True)


def leave_out(weights: ShippedWeights, tables: list[Site], real: list[Site], simulated: list[Site]) -> None:
    """Score each table, and each kind of recording, with weights that were fitted without it."""
    print("| Left out | Skill, % | Drop skill, % | In band, % |\n|---|---|---|---|")
    for site in tables:
        if others := [other for other in tables if other is not site]:
            report(site.name, [site], fit_model(weights, "history", others))
    report("Real recordings", real, fit_model(weights, "camera", simulated))
    report("Simulated recordings", simulated, fit_model(weights, "camera", real))


def dumped(weights: ShippedWeights) -> str:
    """Return JSON with one predictor on a line."""
    text = msgspec.json.format(msgspec.json.encode(weights), indent=2).decode()
    return (
        re.sub(
            r"\[\s*\[.*?\]\s*\]", lambda rows: re.sub(r"\s", "", rows[0]).replace(",", ", "), text, flags=re.S
        )
        + "\n"
    )


def main() -> None:
    """Write the weights into the package. The predictors are those that its present weights name."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tables", nargs="+", type=Path, required=True, metavar="SITE")
    parser.add_argument("--real", nargs="+", type=Path, required=True, metavar="RECORDING")
    parser.add_argument("--simulated", nargs="+", type=Path, required=True, metavar="RECORDING")
    parser.add_argument("--leave-out", action="store_true", help="write nothing, and score on unseen data")
    args = parser.parse_args()
    tables = [read_table(folder) for folder in args.tables]
    real, simulated = (
        [read_recording(each, 1 / len(kind)) for each in kind] for kind in (args.real, args.simulated)
    )
    if args.leave_out:
        leave_out(shipped_weights(), tables, real, simulated)
        return
    weights = fit_model(fit_model(shipped_weights(), "history", tables), "camera", real + simulated)
    names = [", ".join(site.name for site in sites) for sites in (tables, real, simulated)]
    fitted_to = {"history": f"real: {names[0]}", "camera": f"real: {names[1]}; simulated: {names[2]}"}
    path = Path(sunlight.__file__).with_name(WEIGHTS_FILE)
    path.write_text(dumped(replace(weights, fitted_to=fitted_to)))
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
