"""Catch curves for a file of catches, or for each of its groups."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators import registry
from estimators.ages.descending_limb import Limb, OlderFish, review
from estimators.contract import Estimator
from estimators.evaluation import sharing
from estimators.results import Estimate, Status
from opmodel.ages.records import CatchAtAge
from studies.ages.read.catches import read_catch_groups
from studies.errors import InputError, note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.output.tables import estimate_table, stacked
from studies.plugins import Loader, select

_NO_FISH = Estimate(status=Status.MISSING_INPUT, reason="no fish in this group has an age")


class Curve(NamedTuple):
    """One group's catches, the ages that were fitted, and each estimator's Z."""

    labels: Mapping[str, str]
    catches: CatchAtAge | None
    limb: Limb | None
    results: Mapping[str, Estimate]


def catch_curve(
    path: str | Path,
    options: ReadOptions = DEFAULT,
    *,
    estimators: Sequence[str | Estimator] = (),
    first_age: float | None = None,
    last_age: float | None = None,
    plus_group: float | None = None,
    older_fish: OlderFish | None = None,
) -> pd.DataFrame:
    """Estimate Z from a file of catch at age, as ``opmodel catch-curve`` does.

    The table has a row for each group and estimator, with its status and the ages that it used.

    Parameters
    ----------
    path
        Counts at age, a matrix of years and ages, or one fish a row.
    options
        How to read the file. Its ``by`` may name columns, and ``"cohort"``.
    estimators
        Ids, files or estimators. By default, every built-in catch curve.
    first_age, last_age
        The ages to use: by default, from that of the largest catch to the oldest.
    plus_group
        The age that stands for itself and all older ones, if the file does not mark it.
    older_fish
        "none" if no fish past the last age was caught, or "unknown" if the catches are cut off
        there. By default the data decide.
    """
    ages = (first_age, last_age, plus_group, older_fish)
    return curve_table(fit_curves(Path(path), options, estimators, *ages))


def fit_curves(
    path: Path,
    options: ReadOptions,
    estimators: Sequence[str | Estimator],
    first_age: float | None,
    last_age: float | None,
    plus_group: float | None,
    older_fish: OlderFish | None,
) -> list[Curve]:
    """Read a file and fit each of its groups. The arguments are those of `catch_curve`."""
    given = {"first_age": first_age, "last_age": last_age, "older_fish": older_fish}
    settings = {option: value for option, value in given.items() if value is not None}
    names = estimators or [e.id for e in registry.built_in().values() if e.group == "Catch curve"]
    members = select([{"id": name} | settings for name in names], Loader(Path.cwd()))
    curves = []
    groups = list(read_catch_groups(path, options, plus_group, bool(older_fish)))
    for labels, catches in counted(groups, "Groups"):
        if catches is None:
            curves.append(Curve(labels, None, None, {member.id: _NO_FISH for member in members}))
            continue
        with sharing():
            limb = review(catches, first_age, last_age, older_fish).limb
            results = {member.id: member(catch_at_age=catches) for member in members}
        if not limb.age.size and not labels:
            held = f"{catches.age[0]:g} to {catches.age[-1]:g}"
            raise InputError(f"{path}: no fish at those ages; the data have {held}")
        curves.append(Curve(labels, catches, limb if limb.age.size else None, results))
    if not curves:
        raise InputError(f"{path}: no cohort has any fish")
    if older_fish and all(curve.limb and curve.limb.ending == "plus group" for curve in curves):
        raise InputError(f"{path}: a plus group holds the older fish, so --older-fish has no use")
    if older_fish and all(member.id.endswith("regression") for member in members):
        note("--older-fish makes no difference to a regression")
    return curves


def curve_table(curves: Sequence[Curve]) -> pd.DataFrame:
    """A row for each group and estimator, with the ages used and how they end."""

    def rows(curve: Curve) -> pd.DataFrame:
        limb = curve.limb
        return estimate_table(curve.results, "Z").assign(
            first_age=limb.age[0] if limb else np.nan,
            last_age=limb.age[-1] if limb else np.nan,
            ending=limb.ending if limb else "",
        )

    return stacked((curve.labels, rows(curve)) for curve in curves)
