"""A tagging programme by region: tables under their own names, or an ADMB ``.dat`` file.

All of a programme's tables are on one calendar, and must fill its steps. Tags are told apart only
by the step and region of their release.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.tagging.multistate.model import MAY_TO_OCTOBER, TagModel
from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import refuse_unknown, unknown
from opmodel.tagging.records.tags import TagData, check_tag_size
from studies.errors import InputError, located, note
from studies.io import cells
from studies.io.admb import NumberStream, refuse_table_options
from studies.io.bad_rows import Fault
from studies.io.grids import is_workbook
from studies.io.groups import label_key
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table import Table, read_table, read_valid_rows
from studies.io.times import (
    PERIODS,
    Times,
    holds_dates,
    read_steps_per_year,
    read_time_in_step,
    read_times,
)
from studies.tagging.read import columns
from studies.tagging.read.columns import RELEASE
from studies.tagging.read.tables import Groups, Rows, TagTables, read_values, rows_of


def read_programme(tables: Mapping[str, Table], first_read: dict[str, Rows]) -> TagTables:
    """Read a programme's tables. Each row gets a ``step``, and its ``region`` if it has one.

    ``first_read`` keeps the releases and effort from one reading to the next, as they were before
    any row was set aside for its number.
    """
    per_year, groups = _steps_per_year(tables), Groups()
    placed = {
        name: _placed(table, per_year, groups if name == "releases" else {})
        for name, table in tables.items()
    }
    origins = _placed(tables["recoveries"], per_year, {}, RELEASE)
    for name in placed.keys() & {"releases", "effort"}:
        first_read.setdefault(name, placed[name])
    releases = _releases(placed.pop("releases"))
    recaptures = _recaptures(placed.pop("recoveries"), origins, groups)
    series = {name: _series(rows, name) for name, rows in placed.items()}
    calendars = tuple(r.times.parts for r in (releases, origins, recaptures, *series.values()))
    return TagTables(releases, recaptures, groups, calendars, series, per_year, first_read)


def _releases(rows: Rows) -> Rows:
    table, frame, _ = rows
    keys = frame.filter(["start", "region"])
    mostly_distinct = len(keys.drop_duplicates()) > len(keys) / 2
    if "released" in table and mostly_distinct:
        # The option is then meant for the recoveries alone.
        table.options = replace(table.options, one_per_row=False)
    counted = columns.is_counted(table, "released", keys, in_doubt=mostly_distinct)
    if "time_in_step" in table:
        frame = frame.assign(elapsed=read_time_in_step(table, "time_in_step"))
    released = columns.read_count(table, "released") if counted else 1.0
    return rows._replace(frame=frame.assign(released=released, **columns.read_fish(table, (), ())))


def _recaptures(rows: Rows, origins: Rows, groups: Groups) -> Rows:
    """Count the recaptures, and mark those that are ``early``: over before their release."""
    table, frame, times = rows
    frame = frame.join(origins.frame.drop(columns=["group", "row", "line"]).add_prefix(RELEASE))
    keys = frame.filter(["release_start", "start", "release_region", "region"])
    # Single tags would not come back exactly one in each step, time after time.
    one_in_each = not keys.duplicated().any() and len(keys) > 2 * keys["release_start"].nunique()
    in_doubt = one_in_each and bool(table.unused) and not _has_dates(table)
    counted = columns.is_counted(table, "recovered", keys, in_doubt)
    table.refuse(
        Fault(row, None, f"no tags were released for {group.title}", "a group with no tags")
        for group in table.groups()
        if frame["group"][group.rows[0]] not in groups
        for row in group.rows.tolist()
    )
    # The first of a month may stand for the whole of it.
    end = times.start + np.where(times.periods % 1, 1e-8, 1 / (times.parts or 12))
    counts = columns.read_count(table, "recovered") if counted else 1.0
    return rows._replace(frame=frame.assign(count=counts, early=end < origins.times.start + 1e-9))


def _series(rows: Rows, name: str) -> Rows:
    table, frame, _ = rows
    if name == "plant_tests":
        return rows._replace(frame=frame.assign(**_read_batches(table)))
    frame = frame.assign(value=read_values(table, name))
    if name == "landings":
        texts = table.texts("magnet") if "magnet" in table else ["yes"] * len(table)
        has_magnet = np.array([cells.YES_OR_NO.get(text.lower(), np.nan) for text in texts], float)
        table.refuse_where(np.isnan(has_magnet), "magnet", "is not yes or no", texts)
        frame = frame.assign(plant=table.texts("plant"), magnet=has_magnet)
    return rows._replace(frame=frame)


# The calendar.


def _steps_per_year(tables: Mapping[str, Table]) -> int:
    """Work out the steps in a year: effort's, or else the finest that every table can fill."""

    def periods(table: Table, prefix: str = "") -> int:
        within = _within_year(table, prefix)
        return 12 if within == "date" else PERIODS.get(within) or 1

    calendar = tables.get("effort", tables["releases"])
    if _within_year(calendar) == "step":
        return read_steps_per_year(calendar)
    for table in tables.values():
        if "steps_per_year" in table:
            note("steps_per_year is not used; it goes with effort's column step", table.source)
    if "effort" in tables:
        return periods(calendar)
    timed = [table for name, table in tables.items() if name != "plant_tests"]
    return min(*map(periods, timed), periods(tables["recoveries"], RELEASE))


def _within_year(table: Table, prefix: str = "") -> str:
    """Name the part of a time that gives the time of year. Dates come first if all can be read."""
    given = [part for part in ("month", "date", "quarter", "step") if prefix + part in table]
    if "date" in given[1:] and all(map(cells.date_readings, set(table.cells(prefix + "date")))):
        return "date"
    return given[0] if given else ""


def _has_dates(table: Table, prefix: str = "") -> bool:
    within = _within_year(table, prefix)
    return within == "date" or (within == "month" and holds_dates(table, prefix + within))


def _placed(table: Table, per_year: int, groups: Groups, prefix: str = "") -> Rows:
    """Read each row's region, and its step since the start of year 0."""
    within = _within_year(table, prefix)
    if _has_dates(table, prefix):
        if 12 % per_year:
            raise InputError(f"{table.source}: dates cannot be put into {per_year} steps a year")
        times = read_times(table, (prefix,), parts=[within])
        _doubt_other_times(table, prefix, within, times)
    else:
        if "day" in table or (per_year > 1 and not within):
            table.require(prefix + ("month" if per_year == 12 or "day" in table else "step"))
        if "day" in table:
            table.numbers("day", whole=True, least=1, most=31)  # None may be blank.
        times = read_times(table, (prefix,), per_year, parts=["year", within, "day"])
        if (times.parts or 12) % per_year:
            raise InputError(
                f"{table.source}: {prefix}{within} does not fit the effort's {per_year} steps a "
                "year"
            )
    frame = rows_of(table, times, groups).frame.assign(line=table.lines)
    frame["step"], frame["elapsed"] = times.on_steps(per_year)
    if prefix + "region" in table:
        frame["region"] = table.texts(prefix + "region")
    return Rows(table, frame, times)


def _doubt_other_times(table: Table, prefix: str, dates: str, times: Times) -> None:
    """Look for a column of years or months that disagrees with the dates beside it."""
    for part, dated in (("year", times.start // 1), ("month", times.periods // 1 + 1)):
        if prefix + part in table and part != dates:
            typed = [cells.number(cell, ".") for cell in table.cells(prefix + part)]
            if any(number not in (None, other) for number, other in zip(typed, dated, strict=True)):
                headers = f"{table.header(prefix + dates)} and {table.header(prefix + part)}"
                table.guess(f"the columns {headers} disagree, and the first is used")


# Regions, plants, and the tests of plants' magnets.


class Labels(NamedTuple):
    """The regions or plants that one table defines, to be looked up from the others."""

    what: str
    names: tuple[str, ...]
    defined_by: str

    @classmethod
    def of(cls, what: str, *tables: Rows) -> "Labels":
        """List a column's labels in order of first appearance, or of value if all are numbers."""
        texts = [text for rows in tables for text in rows.frame.get(what, ())] or ["1"]
        first_spelt: dict[str, str] = {}
        for text in dict.fromkeys(texts):
            first_spelt.setdefault(label_key(text), text)
        names = list(first_spelt.values())
        if all(name.isdecimal() for name in names):
            names.sort(key=float)
        return cls(what, tuple(names), tables[0].table.source)

    def positions(self, rows: Rows, prefix: str = "") -> Ints:
        """Look up each row's label. The column may be absent if there is only one label."""
        column = prefix + self.what
        if column not in rows.table and len(self.names) == 1:
            return np.zeros(len(rows.frame), dtype=np.int64)
        rows.table.require(column)
        index = {label_key(name): at for at, name in enumerate(self.names)}
        texts, where = rows.frame[column].tolist(), f"(as in {self.defined_by})"
        rows.view.refuse(
            Fault(
                at,
                column,
                f"{unknown(self.what, text, self.names)} {where}",
                f"unknown {self.what}",
            )
            for at, text in enumerate(texts)
            if label_key(text) not in index
        )
        return np.array([index[label_key(text)] for text in texts], dtype=np.int64)


class PlantBatches(NamedTuple):
    """One group's test batches. ``plant`` holds the position of each one's plant in ``names``."""

    labels: Mapping[str, str]
    names: tuple[str, ...]
    plant: Ints
    seeded: Floats
    recovered: Floats
    cautions: tuple[str, ...] = ()


def read_plant_tests(source: Source, magnets: str, options: ReadOptions) -> list[PlantBatches]:
    """Read a table of plant tests, with the tags found on the primary ``magnets`` or on all."""
    refuse_unknown("magnets", [magnets], ("primary", "all"))
    if options.dates or options.mature or options.one_per_row:
        raise InputError("`dates`, `mature` and `one_per_row` have no use for plant tests")
    source, found = as_source(source), "recovered_all" if magnets == "all" else "recovered"
    table = read_table(source, columns.PLANT_TESTS, options)
    table.require("plant", found)
    if options.encoding and is_workbook(source):
        note("`encoding` is not used, since this is a workbook", source)

    def batches(labels: Mapping[str, str], view: Table) -> PlantBatches:
        rows = rows_of(view, Times.whole_years(len(view)), {})
        rows = rows._replace(frame=rows.frame.assign(**_read_batches(view)))
        plants, counts = Labels.of("plant", rows), rows.frame[["seeded", found]].to_numpy().T
        return PlantBatches(labels, plants.names, plants.positions(rows), counts[0], counts[1])

    groups = read_valid_rows(
        [table], lambda: [batches(labels, table.only(rows)) for labels, rows in table.groups()]
    )
    return [group._replace(cautions=table.cautions) for group in groups]


def _read_batches(table: Table) -> dict[str, Floats | Sequence[str]]:
    """Read each test batch's tags: seeded, found on primary magnets and, if given, on all."""
    plants, seeded = table.texts("plant"), table.numbers("seeded", whole=True, least=1)
    found = {"recovered": table.numbers("recovered", whole=True)}
    if "recovered_all" in table:
        found["recovered_all"] = table.numbers("recovered_all", whole=True)
    for name, counts in found.items():
        table.refuse_where(counts > seeded, name, "more tags found than seeded")
        table.refuse_where(counts < found["recovered"], name, "below recovered")
    return {"plant": plants, "seeded": seeded, **found}


# The ADMB file of the published menhaden model: numbers in a fixed order.

#: After the priors: two counts, two bounds and an end marker, none of them needed.
_OPTIONAL_NUMBERS = 5


def read_admb(source: DataSource, options: ReadOptions) -> tuple[TagData, TagModel]:
    """Read the data, and the model that the file implies: May to October movement, with a prior."""
    refuse_table_options(source, options, "an ADMB file")
    numbers = NumberStream(source, options)
    steps, per_year, regions = map(int, numbers.take("sizes", 3, whole=True))
    if per_year != 12 or not steps or not regions:
        raise numbers.error("the file must start with the months, 12, and the regions")
    with located(source):
        check_tag_size(steps, regions)
    releases = numbers.take("releases", steps, regions, whole=True)
    month = numbers.take("calendar months", steps, whole=True, most=12)
    if np.any(month != (month[0] - 1 + np.arange(steps)) % 12 + 1):
        raise numbers.error("the calendar months do not follow one another")
    year = numbers.take("study years", steps, whole=True)
    survival = numbers.take("tag survival", regions, most=1)
    effort = numbers.take("effort", steps, regions)
    efficiency = numbers.take("efficiencies", steps, regions, most=1)
    recoveries = numbers.take("recoveries", steps, regions, steps, regions, whole=True)
    weight = float(numbers.take("weight of the movement prior"))
    summer, winter = numbers.take("movement prior", 2, regions, regions, most=1).transpose(0, 2, 1)
    if not np.allclose(np.sum([summer, winter], axis=2), 1, atol=0.02):
        raise numbers.error(
            "each column of the movement prior must add up to 1; is a value missing or extra above?"
        )
    if len(numbers.words) > numbers.used + _OPTIONAL_NUMBERS:
        raise numbers.error("more values follow the movement prior than the format has")
    with located(source):
        data = TagData(
            releases=releases,
            recoveries=recoveries,
            effort=effort,
            tag_survival=survival,
            efficiency=efficiency,
            steps_per_year=12,
            first_step=int(month[0]),
            first_year=int(year[0]),
        )
    prior = [summer.tolist()] * 5 + [winter.tolist()]
    return data, TagModel(
        movement_steps=MAY_TO_OCTOBER, movement_prior=prior, movement_weight=weight
    )
