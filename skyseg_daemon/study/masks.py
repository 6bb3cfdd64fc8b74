"""Score the masks that another method made, on the very frames on which skyseg is scored."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from skyseg_daemon.errors import InputError
from skyseg_daemon.study.labels import Labels
from skyseg_daemon.study.samples import SceneSample
from skyseg_daemon.study.scores import Counts, ImageScore, Scores
from skyseg_daemon.study.table import OtherMethod

log = logging.getLogger(__name__)


class Comparison:
    """Folders of masks, each from one method, and named as labels are."""

    def __init__(self, folders: Sequence[Path]) -> None:
        """List the masks, or raise `InputError`."""
        self.methods = [OtherMethod(folder, Scores()) for folder in folders]
        self._masks = [Labels([folder], None) for folder in folders]

    def scoring(self, samples: Iterable[SceneSample]) -> Iterator[SceneSample]:
        """Score each labelled frame that every method has a mask of, and pass those frames on."""
        lacking, passed = [], 0
        for sample in samples:
            assert sample.label is not None
            name = sample.scene.frame.name
            masks = [
                mask for each in self._masks if (mask := each.take(name, sample.label.shape)) is not None
            ]
            if len(masks) < len(self.methods):
                lacking.append(name)
                continue
            for method, mask in zip(self.methods, masks, strict=True):
                method.scores.images.append(
                    ImageScore(sample.name, sample.time_s, Counts.of(sample.label, mask))
                )
            passed += 1
            yield sample
        if lacking and not passed:
            raise InputError(f"--masks has no mask of any scored frame: the first would be {lacking[0]}.png")
        if lacking:
            log.warning(
                "images left out because --masks lacks them: %d, such as %s", len(lacking), lacking[0]
            )
