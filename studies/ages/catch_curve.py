"""Total mortality Z from catch at age, for all the data or for each of their groups."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators import registry
from estimators.ages.descending_limb import Limb, OlderFish, review
from estimators.contract import Estimator
from estimators.evaluation import sharing
from estimators.results import Estimate, Status, Verdict
from opmodel.ages.records import CatchAtAge
from opmodel.observed.messages import Message
from studies.ages.read.catches import read_catch_groups
from studies.errors import InputError, note
from studies.groups import Labels, NoEstimateError, fit_groups, group_messages
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.output.progress import Progress
from studies.output.report import keeps_messages, verdict_messages
from studies.output.tables import estimate_table, stacked
from studies.plugins import Loader, select


class Curve(NamedTuple):
    """One group's Z by each estimator, its catches, and the descending limb that was fitted."""

    results: Mapping[str, Estimate]
    catches: CatchAtAge | None = None
    limb: Limb | None = None


class CatchCurves(NamedTuple):
    """The estimators that were used, and each group's curve."""

    estimators: Sequence[Estimator]
    groups: Sequence[tuple[Labels, Curve]]

    def table(self) -> pd.DataFrame:
        """A row for each group and estimator, with the ages used and how they end."""

        def rows(curve: Curve) -> pd.DataFrame:
            limb = curve.limb
            return estimate_table(curve.results, "Z").assign(
                first_age=limb.age[0] if limb else np.nan,
                last_age=limb.age[-1] if limb else np.nan,
                ending=limb.ending if limb else "",
            )

        return stacked((labels, rows(curve)) for labels, curve in self.groups)

    def messages(self) -> list[Message]:
        """Each reason for a caution or a failure, with the groups and estimators that have it."""

        def by_estimator(curve: Curve) -> list[Message]:
            return group_messages(
                (name, verdict_messages(result.status.words, result.reason))
                for name, result in curve.results.items()
            )

        return group_messages((labels, by_estimator(curve)) for labels, curve in self.groups)


@keeps_messages
def catch_curve(
    path: Source,
    options: ReadOptions = DEFAULT,
    *,
    estimators: Sequence[str | Estimator] = (),
    first_age: float | None = None,
    last_age: float | None = None,
    plus_group: float | None = None,
    older_fish: OlderFish | None = None,
    progress: Progress = False,
) -> pd.DataFrame:
    """Estimate Z from catch at age, as ``opmodel catch-curve`` does.

    The table has a row for each group and estimator, with its status and the ages that it used.
    Its ``attrs["messages"]`` has the notes and cautions.

    Parameters
    ----------
    path
        Counts at age, a matrix of years and ages, or one fish a row: as a path, an open file, a
        data frame or a dictionary of columns.
    options
        How to read the data. Its ``by`` may name columns, and ``"cohort"``.
    estimators
        Ids, files or estimators. By default, every built-in catch curve.
    first_age, last_age
        The ages to use: by default, from that of the largest catch to the oldest.
    plus_group
        The age that stands for itself and all older ones, if the data do not mark it.
    older_fish
        "none" if no fish past the last age was caught, or "unknown" if the catches are cut off
        there. By default the data decide.
    progress
        Whether to show a progress bar over the groups; or a callback, as for `analyse`.
    """
    ages = (first_age, last_age, plus_group, older_fish)
    curves = fit_curves(path, options, estimators, *ages, progress)
    table = curves.table()
    table.attrs["messages"] = curves.messages()
    return table


def fit_curves(
    source: Source,
    options: ReadOptions,
    estimators: Sequence[str | Estimator],
    first_age: float | None,
    last_age: float | None,
    plus_group: float | None,
    older_fish: OlderFish | None,
    progress: Progress = False,
) -> CatchCurves:
    """Read the catches and fit each of their groups. The arguments are those of `catch_curve`."""
    data = as_source(source)
    given = {"first_age": first_age, "last_age": last_age, "older_fish": older_fish}
    settings = {option: value for option, value in given.items() if value is not None}
    names = estimators or [e.id for e in registry.built_in().values() if e.group == "Catch curve"]
    members = select([{"id": name} | settings for name in names], Loader(Path.cwd()))

    def fit(catches: CatchAtAge | None) -> Curve:
        if catches is None:
            raise NoEstimateError("no fish in this group has an age", Status.MISSING_INPUT)
        with sharing():
            limb = review(catches, first_age, last_age, older_fish).limb
            results = {member.id: member(catch_at_age=catches) for member in members}
        if not limb.age.size and not options.by:
            held = f"{catches.age[0]:g} to {catches.age[-1]:g}"
            raise InputError(f"{data}: no fish at those ages; the data have {held}")
        return Curve(results, catches, limb if limb.age.size else None)

    def failed(verdict: Verdict) -> Curve:
        return Curve({member.id: Estimate(**verdict._asdict()) for member in members})

    groups = read_catch_groups(data, options, plus_group, bool(older_fish))
    if not groups:
        raise InputError(f"{data}: no cohort has any fish")
    curves = fit_groups(groups, fit, failed, progress)
    if older_fish and all(curve.limb and curve.limb.ending == "plus group" for _, curve in curves):
        raise InputError(f"{data}: a plus group holds the older fish, so `older_fish` has no use")
    if older_fish and all(member.id.endswith("regression") for member in members):
        note("`older_fish` makes no difference to a regression")
    return CatchCurves(members, curves)
