"""M from the rise of Z with fishing effort, for all the data or for each of their groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.ages.z_effort import EffortAndZ, intercept_of_z, yearly_z, z_on_effort
from estimators.optimize.regression import fit_line
from estimators.results import Estimate, Status, Verdict, joined
from opmodel.ages.records import Survey
from opmodel.observed.messages import Message
from studies.ages.read.effort import EffortGroup, Values, read_effort
from studies.errors import InputError, caution
from studies.groups import Labels, fit_groups, group_messages
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.output.progress import Progress
from studies.output.report import keeps_messages, verdict_messages
from studies.output.tables import estimate_table, stacked

#: Numbers are taken as an index or as catches if the other choice has this many times the variance.
_FAR_BETTER = 10.0
_MEANINGS = {
    "index": "a survey's index at one time of year",
    "cpue": "the fishery's catch per effort over the year",
    "catch": "the fishery's catch",
}


class EffortLine(NamedTuple):
    """One group's values of Z with their effort, and the M that they give."""

    points: EffortAndZ
    result: Estimate


class EffortLines(NamedTuple):
    """Each group's line."""

    groups: Sequence[tuple[Labels, EffortLine]]

    def table(self) -> pd.DataFrame:
        """A row for each group, with M and the slope of Z on effort."""

        def row(result: Estimate) -> pd.DataFrame:
            slope = result.diagnostics.get("catchability", np.nan)
            return estimate_table({z_on_effort.id: result}, "M").assign(catchability=slope)

        return stacked((labels, row(line.result)) for labels, line in self.groups)

    def points_table(self) -> pd.DataFrame:
        """The values of effort and Z that each group's line was fitted to."""
        known = [(labels, line.points.known) for labels, line in self.groups]
        return stacked((labels, pd.DataFrame({"effort": e, "Z": z})) for labels, (e, z) in known)

    def messages(self) -> list[Message]:
        """Each reason for a caution or a failure, with the groups that have it."""
        return group_messages(
            (labels, verdict_messages(line.result.status.words, line.result.reason))
            for labels, line in self.groups
        )


@keeps_messages
def z_effort(
    path: Source,
    options: ReadOptions = DEFAULT,
    *,
    first_age: float | None = None,
    plus_group: float | None = None,
    values: Values | None = None,
    time_of_year: float | None = None,
    progress: Progress = False,
) -> pd.DataFrame:
    """Estimate M as the intercept of Z on effort, as ``opmodel z-effort`` does.

    The table's ``attrs["messages"]`` has the notes and cautions.

    Parameters
    ----------
    path
        A table of ``effort, Z``, or of ``year, age, effort`` with ``index``, ``cpue`` or ``catch``:
        as a path, an open file, a data frame or a dictionary of columns.
    options
        How to read the data. With ``by``, the result has a row for each group.
    first_age
        The youngest fully selected age; by default the commonest.
    plus_group
        The age that stands for itself and all older ones, if the data do not mark it.
    values
        What the numbers are: a survey's "index", or the fishery's "cpue" or "catch" over the year.
    time_of_year
        When an index is taken, from 0 (the default) to 1.
    progress
        Whether to show a progress bar over the groups; or a callback, as for `analyse`.
    """
    lines = fit_effort(path, options, first_age, plus_group, values, time_of_year, progress)
    table = lines.table()
    table.attrs["messages"] = lines.messages()
    return table


def fit_effort(
    source: Source,
    options: ReadOptions,
    first_age: float | None,
    plus_group: float | None,
    values: Values | None,
    time_of_year: float | None,
    progress: Progress = False,
) -> EffortLines:
    """Read the data and fit each of their groups. The arguments are those of `z_effort`."""
    if values not in (None, *_MEANINGS):
        raise InputError(f"`values` must be one of {', '.join(_MEANINGS)}")
    data = as_source(source)
    groups = read_effort(data, options, values, plus_group)
    surveys = [group.data for group in groups if isinstance(group.data, Survey)]
    given = {
        "first_age": first_age,
        "plus_group": plus_group,
        "values": values,
        "time_of_year": time_of_year,
    }
    unused = [setting for setting, value in given.items() if value is not None]
    if not surveys and unused:
        raise InputError(f"{data}: it gives Z itself, so `{unused[0]}` has no use")
    first, guess = groups[0], ""
    if values is None and first.settled:
        values = first.headed
    if time_of_year is not None and values not in (None, "index"):
        raise InputError(f"{data}: {_MEANINGS[values]} has no one time, so omit `time_of_year`")
    if values is None and time_of_year is None:
        values, guess = _guess_values(data, first, surveys, first_age)
        caution(guess, data)

    def fit(group: EffortGroup) -> EffortLine:
        if isinstance(group.data, Survey):
            survey = _as_index(group.data, values or "index", time_of_year)
            points = yearly_z(survey, first_age)
            result = z_on_effort.configure(first_age=first_age)(survey=survey)
        else:
            points, result = group.data, intercept_of_z(*group.data)
        reason = joined(result.reason, *group.cautions, guess)
        status = Status.CAUTION if result.ok and reason else result.status
        return EffortLine(points, replace(result, status=status, reason=reason))

    def failed(verdict: Verdict) -> EffortLine:
        return EffortLine(EffortAndZ(np.empty(0), np.empty(0)), Estimate(**verdict._asdict()))

    labelled = [(group.labels, group) for group in groups]
    return EffortLines(fit_groups(labelled, fit, failed, progress))


def _as_index(survey: Survey, values: Values, time_of_year: float | None = None) -> Survey:
    """The survey whose index is what its numbers mean, with the right timing."""
    if values == "index":
        return replace(survey, time_of_year=time_of_year or 0.0)
    if values == "cpue":
        return replace(survey, year_round=True)
    effort = np.where(survey.effort > 0, survey.effort, np.nan)
    return replace(survey, index=survey.index / effort[:, None], year_round=True)


def _guess_values(
    data: DataSource, group: EffortGroup, surveys: Sequence[Survey], first_age: float | None
) -> tuple[Values, str]:
    """Choose what the numbers are and say so, or ask if the data cannot tell."""
    if group.headed == "cpue":
        return "index", (
            f"{group.header} is taken as a survey's index at the start of the year "
            f"(`values='index'`); if it is {_MEANINGS['cpue']}, give `values='cpue'`"
        )
    as_index, as_catch = (_variance(surveys, values, first_age) for values in ("index", "catch"))
    fish_without_effort = any(np.any(survey.index[survey.effort == 0] > 0) for survey in surveys)
    chosen: Values
    if fish_without_effort or as_catch > _FAR_BETTER * as_index:
        chosen = "index"
    elif as_index > _FAR_BETTER * as_catch:
        chosen = "catch"
    else:
        raise InputError(
            f"{data}: is {group.header} {_MEANINGS['catch']} (give `values='catch'`), "
            f"{_MEANINGS['cpue']} (`values='cpue'`), or {_MEANINGS['index']}, "
            "as in a survey.csv from opmodel simulate (`values='index'`)?"
        )
    return chosen, (
        f"{group.header} is taken as {_MEANINGS[chosen]}, which fits the data far better; "
        f"confirm it with `values={chosen!r}`"
    )


def _variance(surveys: Sequence[Survey], values: Values, first_age: float | None) -> float:
    """The variance of Z about its line if the numbers mean this; NaN with too few years to tell."""
    squares, df = 0.0, 0
    for survey in surveys:
        points = yearly_z(_as_index(survey, values), first_age).known
        if points.can_be_fitted:
            line = fit_line(*points)
            squares += float(np.sum((points.z - line.intercept - line.slope * points.effort) ** 2))
            df += line.df
    # Differences that rounding could make are no evidence.
    return squares / df + 0.01**2 if df >= 2 else np.nan
