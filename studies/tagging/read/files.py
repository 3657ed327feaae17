"""Reading tag returns from files in any of the layouts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from estimators.tagging.cohort.model import CohortModel
from opmodel.tagging.records.returns import TagReturns
from studies.errors import InputError, located, note
from studies.io.bad_rows import BadRowsError
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import read_valid_rows
from studies.io.times import read_steps_per_year
from studies.tagging.read.assembly import assemble, steps_per_year
from studies.tagging.read.columns import RECAPTURE, RELEASE, SERIES, TIME_PARTS
from studies.tagging.read.ledger import Ledger, Reading
from studies.tagging.read.matrices import read_matrices
from studies.tagging.read.paired import read_pair, tied_by_id
from studies.tagging.read.regions.groups import keep_own_by, refuse_by_time, refuse_movement
from studies.tagging.read.series import read_series
from studies.tagging.read.single_tags import read_single_table
from studies.tagging.read.sources import Sources, open_sources
from studies.tagging.read.timing import DEFAULT_TIMING, TagTiming

Paths = str | Path | Sequence[str | Path]
_START_OF_YEAR = (
    "tags are taken to be released as each year begins, and M is too low if they were later; give "
    "--released-at start if that is so, or add a column month"
)


class ReturnGroup(NamedTuple):
    """The tag returns of one group of rows, or else the reason that there are none."""

    labels: Mapping[str, str]
    data: TagReturns | None
    reason: str = ""


def read_tag_returns(
    paths: Paths,
    model: CohortModel | None = None,
    timing: TagTiming = DEFAULT_TIMING,
    options: ReadOptions = DEFAULT,
) -> TagReturns:
    """Read tag returns from one region, for `estimators.fit_cohorts`.

    Parameters
    ----------
    paths
        One or more files, folders or workbooks. They hold triangular matrices, a row for each
        tag, recaptures alone, or tables of releases and recoveries; and any of effort, catch and
        efficiency.
    model
        The `CohortModel` to be fitted, so that only what it needs is read. Without one, every
        table is read, and lengths and ages are kept if every fish has one.
    timing
        How the files' times become steps.
    options
        How to read the files, where they do not say so themselves. For ``by``, use
        `fit_cohort_files`.
    """
    if options.by:
        raise InputError("read_tag_returns gives one set of data; for groups, use fit_cohort_files")
    (group,) = read_return_groups(paths, model, timing, options)
    assert group.data is not None
    return group.data


def as_paths(paths: Paths) -> list[Path]:
    """List one or more paths."""
    listed = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not listed:
        raise InputError("no file of tag data is named")
    return listed


def read_return_groups(
    paths: Paths, model: CohortModel | None, timing: TagTiming, options: ReadOptions
) -> list[ReturnGroup]:
    """Read tag returns, as `read_tag_returns` does, for each group that ``options.by`` makes."""
    listed = as_paths(paths)
    place = ", ".join(map(str, listed))
    if options.mature:
        raise InputError(f"{place}: --mature is for a file of fish, not for tags")
    sources = open_sources(listed, options, _unwanted(model))
    if timing.years_at_liberty and not sources.matrices:
        raise InputError(f"{place}: --years-at-liberty is for a matrix, and there is none")
    if options.one_per_row and sources.matrices:
        raise InputError(f"{place}: this is a matrix of counts, so --one-per-row cannot be right")
    _share_out_by(sources, options.by)
    tables = sources.every_table
    groups = read_valid_rows(
        tables, lambda: _groups(place, sources, _reading(model, timing), options)
    )
    cautions = [caution for table in tables for caution in table.cautions]
    return [_with_cautions(group, cautions) for group in groups]


def _with_cautions(group: ReturnGroup, of_tables: Sequence[str]) -> ReturnGroup:
    if group.data is None:
        return group
    cautions = tuple(dict.fromkeys([*of_tables, *group.data.cautions]))
    return group._replace(data=replace(group.data, cautions=cautions))


def _unwanted(model: CohortModel | None) -> list[str]:
    """Name the tables that a model has no use for."""
    if model is None:
        return []
    unwanted = [] if model.fishing == "catch" else ["catch"]
    # Rates for only some fleets or fates leave the others to the table.
    return unwanted if isinstance(model.reporting, dict | None) else [*unwanted, "efficiency"]


def _reading(model: CohortModel | None, timing: TagTiming) -> Reading:
    if model is None:
        return Reading(timing, traits=None)
    needed = {"length_cm": model.length_edges_cm, "age": model.age_edges or model.plus_age}
    return Reading(timing, [name for name in needed if needed[name]], model.steps_at_liberty)


def _share_out_by(sources: Sources, by: tuple[str, ...]) -> None:
    """Leave each table with those of the ``by`` columns that it has, and check who needs them."""
    tables = sources.tables
    needing = [table for table in sources.every_table if table not in map(tables.get, SERIES)]
    paired = "releases" in tables and "recoveries" in tables
    if paired and tied_by_id(tables["releases"], tables["recoveries"]):
        needing.remove(tables["recoveries"])
    for table in sources.every_table:
        keep_own_by(table, by, needs_all=table in needing)
    times = [prefix + part for prefix in ("", RELEASE, RECAPTURE) for part in TIME_PARTS]
    for table in needing:
        refuse_by_time(table, by, times)
    if "recoveries" in tables:
        refuse_movement(tables["recoveries"])


def _groups(
    place: str, sources: Sources, reading: Reading, options: ReadOptions
) -> list[ReturnGroup]:
    """Read every table, and then put each group together."""
    tables, timing = sources.tables, reading.timing
    stating = [table for table in sources.every_table if "steps_per_year" in table]
    reading.own_steps = read_steps_per_year(stating[0]) if stating else timing.steps_per_year or 0
    ledger = _ledger(sources, reading)
    series = {name: read_series(tables[name], name, reading) for name in SERIES if name in tables}
    if timing.released_at == "middle" and not ledger.release_grain:
        note(f"{place}: --released-at is not used, since the releases have their own times")
    if options.dates and 0 not in ledger.calendars:
        note(f"{place}: --dates is not used, since no table has dates")
    per_year = steps_per_year(ledger, series, timing)
    # A matrix's years may begin at tagging, or be calendar years. Only the user knows which.
    untimed = ledger.release_grain == 1 and "released_at" not in timing.model_fields_set
    doubts = (_START_OF_YEAR,) if sources.matrices and untimed else ()
    groups = []
    for key, labels in reading.labels.items():
        releases, returns = (own[own["group"] == key] for own in (ledger.releases, ledger.returns))
        own_series = {name: own.of_group(labels, options.by) for name, own in series.items()}
        own_series = {name: own for name, own in own_series.items() if len(own.frame)}
        try:
            with located(place):
                own_ledger = ledger._replace(releases=releases, returns=returns)
                data = assemble(own_ledger, own_series, per_year, reading)
            groups.append(ReturnGroup(labels, replace(data, m_cautions=data.m_cautions + doubts)))
        except InputError as error:
            if isinstance(error, BadRowsError) or not labels:
                raise
            groups.append(ReturnGroup(labels, None, str(error)))
    return groups


def _ledger(sources: Sources, reading: Reading) -> Ledger:
    releases = sources.tables.get("releases")
    if sources.matrices:
        return read_matrices(sources.matrices, releases, reading)
    if releases is None:
        return read_single_table(sources.tables["recoveries"], reading)
    return read_pair(releases, sources.tables["recoveries"], reading)
