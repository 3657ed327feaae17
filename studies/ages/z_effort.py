"""M from the rise of Z with fishing effort, for a file or for each of its groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.ages.z_effort import EffortAndZ, intercept_of_z, yearly_z, z_on_effort
from estimators.optimize.regression import fit_line
from estimators.results import Estimate, Status, joined
from opmodel.ages.records import Survey
from studies.ages.read.effort import EffortGroup, Values, read_effort
from studies.errors import InputError, note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.output.tables import estimate_table, stacked

#: One reading of a file is preferred if the other leaves this many times its residual variance.
_FAR_BETTER = 10.0
_MEANINGS = {
    "index": "a survey's index at one time of year",
    "cpue": "the fishery's catch per effort over the year",
    "catch": "the fishery's catch",
}


class EffortFit(NamedTuple):
    """One group's values of Z with their effort, and the M that they give."""

    labels: Mapping[str, str]
    points: EffortAndZ
    result: Estimate


def z_effort(
    path: str | Path,
    options: ReadOptions = DEFAULT,
    *,
    first_age: float | None = None,
    plus_group: float | None = None,
    values: Values | None = None,
    time_of_year: float | None = None,
) -> pd.DataFrame:
    """Estimate M as the intercept of Z on effort, as ``opmodel z-effort`` does.

    Parameters
    ----------
    path
        A table of ``effort, Z``, or of ``year, age, effort`` with ``index``, ``cpue`` or ``catch``.
    options
        How to read the file. With ``by``, the result has a row for each group.
    first_age
        The youngest fully selected age; by default the commonest.
    plus_group
        The age that stands for itself and all older ones, if the file does not mark it.
    values
        What the numbers are: a survey's "index", or the fishery's "cpue" or "catch" over the year.
    time_of_year
        When an index is taken, from 0 (the default) to 1.
    """
    return effort_table(
        fit_effort(Path(path), options, first_age, plus_group, values, time_of_year)
    )


def fit_effort(
    path: Path,
    options: ReadOptions,
    first_age: float | None,
    plus_group: float | None,
    values: Values | None,
    time_of_year: float | None,
) -> list[EffortFit]:
    """Read a file and fit each of its groups. The arguments are those of `z_effort`."""
    if values not in (None, *_MEANINGS):
        raise InputError(f"values must be one of {', '.join(_MEANINGS)}")
    groups = read_effort(path, options, values, plus_group)
    surveys = [group.data for group in groups if isinstance(group.data, Survey)]
    given = {
        "--first-age": first_age,
        "--plus-group": plus_group,
        "--values": values,
        "--time-of-year": time_of_year,
    }
    unused = [option for option, value in given.items() if value is not None]
    if not surveys and unused:
        raise InputError(f"{path}: it gives Z itself, so {unused[0]} has no use")
    first, doubt = groups[0], ""
    if values is None and first.settled:
        values = first.headed
    if time_of_year is not None and values not in (None, "index"):
        raise InputError(f"{path}: {_MEANINGS[values]} has no one time, so omit --time-of-year")
    if values is None and time_of_year is None:
        values, doubt = _guess_values(path, first, surveys, first_age)
        note(f"{path}: {doubt}")
    fits = []
    for group in counted(groups, "Groups"):
        if isinstance(group.data, Survey):
            survey = _as_index(group.data, values or "index", time_of_year)
            points = yearly_z(survey, first_age)
            result = z_on_effort.configure(first_age=first_age)(survey=survey)
        else:
            points, result = group.data, intercept_of_z(*group.data)
        reason = joined(result.reason, *group.cautions, doubt)
        status = Status.CAUTION if result.ok and reason else result.status
        fits.append(EffortFit(group.labels, points, replace(result, status=status, reason=reason)))
    return fits


def _as_index(survey: Survey, values: Values, time_of_year: float | None = None) -> Survey:
    """The survey whose index is what its numbers mean, with the right timing."""
    if values == "index":
        return replace(survey, time_of_year=time_of_year or 0.0)
    if values == "cpue":
        return replace(survey, year_round=True)
    effort = np.where(survey.effort > 0, survey.effort, np.nan)
    return replace(survey, index=survey.index / effort[:, None], year_round=True)


def _guess_values(
    path: Path, group: EffortGroup, surveys: Sequence[Survey], first_age: float | None
) -> tuple[Values, str]:
    """Choose what the numbers are and say so, or ask if the data cannot tell."""
    if group.headed == "cpue":
        return "index", (
            f"{group.header} is taken as a survey's index at the start of the year (--values "
            f"index); if it is {_MEANINGS['cpue']}, give --values cpue"
        )
    as_index, as_catch = (_scatter(surveys, values, first_age) for values in ("index", "catch"))
    fish_without_effort = any(np.any(one.index[one.effort == 0] > 0) for one in surveys)
    chosen: Values
    if fish_without_effort or as_catch > _FAR_BETTER * as_index:
        chosen = "index"
    elif as_index > _FAR_BETTER * as_catch:
        chosen = "catch"
    else:
        raise InputError(
            f"{path}: is {group.header} {_MEANINGS['catch']} (give --values catch), "
            f"{_MEANINGS['cpue']} (--values cpue), or {_MEANINGS['index']}, "
            "as in a survey.csv from opmodel simulate (--values index)?"
        )
    return chosen, (
        f"{group.header} is taken as {_MEANINGS[chosen]}, which fits the data far better; "
        f"confirm it with --values {chosen}"
    )


def _scatter(surveys: Sequence[Survey], values: Values, first_age: float | None) -> float:
    """The variance of Z about its line under one reading; NaN with too few years to tell."""
    squares, df = 0.0, 0
    for survey in surveys:
        points = yearly_z(_as_index(survey, values), first_age).known
        if points.can_be_fitted:
            line = fit_line(*points)
            squares += float(np.sum((points.z - line.intercept - line.slope * points.effort) ** 2))
            df += line.df
    # Differences that rounding could make are no evidence.
    return squares / df + 0.01**2 if df >= 2 else np.nan


def effort_table(fits: Sequence[EffortFit]) -> pd.DataFrame:
    """A row for each group, with M and the slope of Z on effort."""

    def row(result: Estimate) -> pd.DataFrame:
        slope = result.diagnostics.get("catchability", np.nan)
        return estimate_table({z_on_effort.id: result}, "M").assign(catchability=slope)

    return stacked((fit.labels, row(fit.result)) for fit in fits)


def points_table(fits: Sequence[EffortFit]) -> pd.DataFrame:
    """The values of effort and Z that each group's line was fitted to."""
    known = [(fit.labels, fit.points.known) for fit in fits]
    return stacked((labels, pd.DataFrame({"effort": e, "Z": z})) for labels, (e, z) in known)
