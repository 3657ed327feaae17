"""How replicates that were computed again differ from those that other software stored."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from opmodel.core.arrays import Floats
from studies.runtime import differences, versions
from studies.simulation.results.layout import OUTCOMES
from studies.simulation.run.chunks import Block
from studies.simulation.run.drawn import AnyWork

_OF_A_RESULT = {"estimate": "estimate", "se": "SE", "lower": "interval", "upper": "interval"}
_OF_AN_ESTIMATOR = _OF_A_RESULT | {"estimate_at_age": "estimate", "truth_own": "own truth"}
_OF_GROWTH = {f"growth_{name}": words for name, words in _OF_A_RESULT.items()}
_OF_GROWTH["growth_truth"] = "truth"
_OF_ADVICE = {f"advice_{name}": "advice" for name in OUTCOMES}
_TRUTHS = ("truth", "truth_at_age")
#: The arrays of a block that are compared.
COMPARED = (*_TRUTHS, *_OF_AN_ESTIMATOR, *_OF_GROWTH, *_OF_ADVICE)
_MOST_NAMED = 8


class Changes:
    """The largest difference that has been found in each number of each estimator.

    Parameters
    ----------
    tolerance
        A relative difference up to this is passed over.
    """

    def __init__(self, tolerance: float = 0.0) -> None:
        self._tolerance = tolerance
        self._found: dict[str, dict[str, float]] = {}

    @property
    def largest(self) -> float:
        """The largest difference of all: 0 if none, and infinite if a number came or went."""
        return max((max(sizes.values()) for sizes in self._found.values()), default=0.0)

    def compare(self, work: AnyWork, stored: Block, again: Block) -> None:
        """Add the differences in the ``stored`` arrays, which are of the same replicates."""
        for whose, what, old, new in _pairs(work, stored, again):
            if size := _largest_gap(old, new, self._tolerance):
                sizes = self._found.setdefault(whose, {})
                sizes[what] = max(size, sizes.get(what, 0.0))

    def in_words(self) -> str:
        """Name what differs and by how much, the largest first, and say where to read why."""
        names = sorted(self._found, key=lambda name: -max(self._found[name].values()))
        parts = [f"{name} ({_sizes(self._found[name])})" for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            parts.append(f"{len(names) - _MOST_NAMED} more")
        return (
            f"The largest differences found are in {'; '.join(parts)}. "
            "CHANGELOG.md lists the results that each version corrected."
        )


def _pairs(work: AnyWork, stored: Block, again: Block) -> Iterator[tuple[str, str, Floats, Floats]]:
    """Whose numbers they are, what they are, and their old and new values."""
    for name in _TRUTHS:
        if name in stored:
            yield "the truth", "M", stored[name], again[name]
    for owners, meanings in (
        ([member.id for member in work.estimators], _OF_AN_ESTIMATOR),
        ([member.id for member in work.growth], _OF_GROWTH),
        ([source.name for source in work.sources], _OF_ADVICE),
    ):
        for name, what in meanings.items():
            if name in stored:
                for whose, old, new in zip(owners, stored[name], again[name], strict=True):
                    yield whose, what, old, new


def _largest_gap(old: Floats, new: Floats, tolerance: float) -> float:
    if old.shape != new.shape:
        return math.inf
    differs = ~np.isclose(new, old, rtol=tolerance, atol=0, equal_nan=True)
    gaps = np.abs(new[differs] - old[differs])
    return float(gaps.max(initial=0)) if np.isfinite(gaps).all() else math.inf


def _sizes(sizes: Mapping[str, float]) -> str:
    return ", ".join(
        f"{what} gained or lost" if math.isinf(size) else f"{what} by {size:.2g}"
        for what, size in sizes.items()
    )


def other_software(theirs: Mapping[str, str]) -> str:
    """Describe the software that made a folder, in words that follow "was made by"."""
    ours = dict(versions())
    edited = theirs.get("opmodel_code") not in (None, ours.pop("opmodel_code"))
    changed = differences(theirs, ours)
    if edited and theirs.get("opmodel") == ours["opmodel"]:
        changed += f"{'; ' if changed else ''}other code under the same version of opmodel"
    return "other versions of opmodel or its libraries" + (f" ({changed})" if changed else "")
