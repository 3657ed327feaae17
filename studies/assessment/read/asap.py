"""An ASAP3 ``.dat`` file as an assessment's data: its fleets pooled, and its indices.

`read_fields` takes the fields as they were entered, in the order of the data section of ASAP3's
source (Legault and Brooks, 2012). `read_asap` makes the record of them.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from opmodel.assessment.records import AssessmentData, Series
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, log_sd
from studies.errors import InputError, caution, located, note
from studies.io.admb import NumberStream, refuse_table_options
from studies.io.cells import LAST_YEAR
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.year_age import CATCH, distinct_index_names, spans

CHECK_VALUE = -23456
#: The codes of units, and of selectivity options.
WEIGHT, NUMBERS = 1, 2
BY_AGE, LOGISTIC, DOME = 1, 2, 3
_MOST_TABLES = 1000
#: What ASAP takes a CV of zero or less to mean.
_NO_CV = 100.0


class AsapStream(NumberStream):
    """The numbers of an ASAP3 file, taken field by field.

    The format ignores lines, so one lost value shifts all that follow, and the check value at the
    end only tells that it happened. Nearly all files have a row to a line, which tells where.
    """

    _suspect = ""

    def split(self, line: str) -> list[str]:
        """Give a line's words. A spreadsheet saves a comment that has a comma in quotes."""
        return super().split(line.replace('"', " "))

    def count(self, what: str, least: float, most: float) -> int:
        """Take one whole number."""
        return int(self.take(what, whole=True, least=least, most=most))

    def any_numbers(self, what: str, *shape: int) -> Floats:
        """Take numbers that may have any value."""
        return self.take(what, *shape, least=-np.inf)

    def table(self, what: str, rows: int, width: int, least: float = -np.inf) -> Floats:
        """Take a table, whose rows must keep step with its lines if it has a row to a line."""
        start, end = self.used, self.used + rows * width
        if width > 1 and end <= len(self.words):
            self._check_lines(what, start, end, width)
        return self.take(what, rows, width, least=least)

    def error(self, cause: str, at: int | None = None) -> InputError:
        """Make an error that also quotes the file's own label, which shows if it is out of step."""
        line = self.lines[self.used - 1 if at is None else at]
        above = (text.strip(' \t"') for text in reversed(self.text[: line - 1]))
        label = next((text for text in above if text.startswith("#") and text.strip("# ")), None)
        under = f" (under the label {label[:60]!r})" if label else ""
        return super().error(cause + under + self._suspect, at)

    def names(self) -> list[str]:
        """Give the names below the last number taken: lines that start ``#$``, or plain ones."""
        below = (text.strip(' \t"') for text in self.text[self.lines[self.used - 1] :])
        names = (" ".join(text.removeprefix("#$").split()) for text in below)
        return [name for name in names if name and not name.startswith("#")]

    def _check_lines(self, what: str, start: int, end: int, width: int) -> None:
        lines = self._whole_lines(start, end)
        one_row = [first for first, length in lines if length == width]
        if len(one_row) <= len(lines) / 2:
            return
        odd = [line for line in lines if line[1] % width or (line[0] - start) % width]
        if not odd:
            return
        first, length = odd[0]
        if first < start or length % width == 0:
            cause = f"the {what} would start in the middle of this line"
        else:
            values = "1 value" if length == 1 else f"{length} values"
            cause = f"this line has {values}, where a row of the {what} has {width}"
        in_step = all((at - start) % width == 0 for at in one_row)
        if not in_step or sum(lines[-1]) != end:
            raise self.error(f"{cause}; a value or a row is missing or extra, here or above", first)
        # The row may only be wrapped, so it is held against the file only if something else fails.
        self._suspect = self._suspect or f"; see first line {self.lines[first]}: {cause}"

    def _whole_lines(self, start: int, end: int) -> list[tuple[int, int]]:
        """Give the first word and the length of each line that holds any of these words."""
        while start and self.lines[start - 1] == self.lines[start]:
            start -= 1
        while end < len(self.lines) and self.lines[end] == self.lines[end - 1]:
            end += 1
        lines = []
        for _, words in groupby(self.lines[start:end]):
            length = len(list(words))
            lines.append((start, length))
            start += length
        return lines


class Fleet(NamedTuple):
    """One fleet. ``landed`` and ``discarded`` hold a row of ages, and then the total weight."""

    name: str
    landed: Floats
    discarded: Floats
    landed_weight: Floats
    discarded_weight: Floats
    block: Ints
    ages: tuple[float, float]
    cv: Floats
    sample_size: Floats
    emphasis: float


class IndexSettings(NamedTuple):
    """One index's column of the ten rows of settings."""

    total_unit: float
    age_unit: float
    weight_table: float
    month: float
    fleet_link: float
    curve: float
    first_age: float
    last_age: float
    use_ages: float
    use: float


class Index(NamedTuple):
    """One index. ``rows`` hold the year, total, CV, values at age and sample size."""

    name: str
    settings: IndexSettings
    curve_values: Floats
    curve_line: int
    rows: Floats
    emphasis: float


@dataclass(frozen=True)
class AsapFields:
    """All that is used of a file. Tables are ``[year, age]``, and blocks count from 0."""

    source: DataSource
    year: Floats
    age: Floats
    m: Floats
    maturity: Floats
    maturity_is_fecundity: bool
    spawning_time: float
    weights: list[Floats]
    spawning_weight: Floats
    block_options: Floats
    fleets: list[Fleet]
    indices: list[Index]
    recruit_cv: Floats
    steepness: float


def read_fields(source: DataSource, options: ReadOptions) -> AsapFields:
    """Read every field down to the check value, and the names that follow it."""
    file = AsapStream(source, options)
    years = file.count("number of years", 2, limits.ASSESSED_YEARS)
    year = file.count("first year", 0, LAST_YEAR) + np.arange(float(years))
    ages = file.count("number of ages", 2, limits.ASSESSED_AGES)
    fleets = file.count("number of fleets", 1, limits.FLEETS)
    blocks = file.count("number of selectivity blocks", 1, _MOST_TABLES)
    indices = file.count("number of indices", 0, limits.INDICES)

    m = file.table("natural mortality", years, ages, least=0)
    maturity_is_fecundity = file.count("fecundity option", 0, 1) == 1
    spawning_time = float(file.take("time of spawning", most=1))
    maturity = file.table("maturity", years, ages, least=0)
    tables = file.count("number of weight tables", 1, _MOST_TABLES)
    weights = [file.table(f"weight table {n}", years, ages, least=0) for n in _from_1(tables)]
    pointers = file.take("weight pointers", 2 * fleets + 4, whole=True, least=1, most=tables)
    pointed_to = [weights[int(pointer) - 1] for pointer in pointers]

    block = file.take("selectivity blocks", fleets, years, whole=True, least=1, most=blocks)
    block_options = file.take("selectivity options", blocks, whole=True, least=BY_AGE, most=DOME)
    for n in _from_1(blocks):
        file.table(f"selectivity of block {n}", ages + 6, 4)
    fleet_ages = file.any_numbers("fleets' first and last ages", 2, fleets)
    file.any_numbers("reporting options and release mortality", 4 + fleets)
    landed = [file.table(f"catch of fleet {n}", years, ages + 1) for n in _from_1(fleets)]
    discarded = [file.table(f"discards of fleet {n}", years, ages + 1) for n in _from_1(fleets)]
    for n in _from_1(fleets):
        file.table(f"shares released by fleet {n}", years, ages)

    settings = _index_settings(file, indices, ages, tables)
    curves, curve_lines = [], []
    for n in _from_1(indices):
        start = file.used
        curves.append(file.table(f"selectivity of index {n}", ages + 6, 4)[:, 0])
        curve_lines.append(file.lines[start])
    rows = [_index_rows(file, n, year, ages, index) for n, index in enumerate(settings, 1)]

    file.any_numbers("phases", 8)
    recruit_cv = file.any_numbers("recruitment CVs", years)
    emphasis = file.any_numbers("likelihood weights (lambdas)", indices + 2 * fleets)
    catch_cv = file.table("catch CVs", years, fleets)
    file.table("discard CVs", years, fleets)
    sample_size = file.table("catch sample sizes", years, fleets)
    file.table("discard sample sizes", years, fleets)
    file.any_numbers("penalties and starting values", 5 * fleets + 5 * indices + ages + 10)
    steepness = _steepness_and_ending(file, fleets, int(year[-1]))

    names = file.names()
    if len(names) != fleets + indices:
        names = [f"fleet {n}" for n in _from_1(fleets)] + [f"index {n}" for n in _from_1(indices)]
    return AsapFields(
        source=source,
        year=year,
        age=np.arange(1.0, ages + 1),
        m=m,
        maturity=maturity,
        maturity_is_fecundity=maturity_is_fecundity,
        spawning_time=spawning_time,
        weights=weights,
        spawning_weight=pointed_to[2 * fleets + 2],
        block_options=block_options,
        fleets=[
            Fleet(
                name=names[at],
                landed=landed[at],
                discarded=discarded[at],
                landed_weight=pointed_to[2 * at],
                discarded_weight=pointed_to[2 * at + 1],
                block=block[at].astype(np.int64) - 1,
                ages=(fleet_ages[0, at], fleet_ages[1, at]),
                cv=catch_cv[:, at],
                sample_size=sample_size[:, at],
                emphasis=emphasis[indices + at],
            )
            for at in range(fleets)
        ],
        indices=[
            Index(name, settings[at], curves[at], curve_lines[at], rows[at], emphasis[at])
            for at, name in enumerate(distinct_index_names(names[fleets:]))
        ],
        recruit_cv=recruit_cv,
        steepness=steepness,
    )


def _from_1(count: int) -> range:
    return range(1, count + 1)


def _index_settings(file: AsapStream, indices: int, ages: int, tables: int) -> list[IndexSettings]:
    """Take the ten rows of settings. Those of an index that is not used may be anything."""
    start = file.used
    table = file.table("index settings", len(IndexSettings._fields), indices)
    settings = [IndexSettings(*column) for column in table.T.tolist()]
    for at, index in enumerate(settings):
        faults = _setting_faults(index, ages, tables)
        if faults:
            field, fault = next(iter(faults.items()))
            row = IndexSettings._fields.index(field)
            cause = f"in the settings of index {at + 1}, {fault}, but is {index[row]:g}"
            raise file.error(cause, start + row * indices + at)
    return settings


def _setting_faults(index: IndexSettings, ages: int, tables: int) -> dict[str, str]:
    """Give the rule that each wrong setting breaks."""
    if index.use != 1:
        return {} if index.use == 0 else {"use": "the switch for its use must be 0 or 1"}
    units = "must be 1 (weight) or 2 (numbers)"
    has_month = index.month == -1 or 0 <= index.month <= 13
    rules = {
        "total_unit": (index.total_unit in (WEIGHT, NUMBERS), f"the unit of totals {units}"),
        "age_unit": (
            index.age_unit in (WEIGHT, NUMBERS) or index.use_ages != 1,
            f"the unit of shares {units}",
        ),
        "weight_table": (
            index.weight_table in _from_1(tables),
            f"the weight pointer must be from 1 to {tables}",
        ),
        "month": (has_month, "the month must be from 1 to 13, or -1 for the year's average"),
        "curve": (index.curve in _from_1(DOME), "the selectivity option must be 1, 2 or 3"),
        "first_age": (index.first_age in _from_1(ages), f"the first age must be from 1 to {ages}"),
        "last_age": (
            index.last_age in _from_1(ages) and index.last_age >= index.first_age,
            f"the last age must be from the first age to {ages}",
        ),
    }
    return {field: rule for field, (kept, rule) in rules.items() if not kept}


def _index_rows(
    file: AsapStream, number: int, year: Floats, ages: int, settings: IndexSettings
) -> Floats:
    """Take an index's table, in which every row that is fitted must be in its year's place."""
    start, width = file.used, ages + 4
    rows = file.table(f"data of index {number}", len(year), width)
    misplaced = (rows[:, 0] != year) & (rows[:, 1] > 0)
    if settings.use == 1 and misplaced.any():
        row = int(misplaced.argmax())
        raise file.error(
            f"in the data of index {number}, the row for {year[row]:g} starts with "
            f"{rows[row, 0]:g}; a value or a row is missing, extra or out of order",
            start + row * width,
        )
    return rows


def _steepness_and_ending(file: AsapStream, fleets: int, last_year: int) -> float:
    """Take the fields from the steepness to the check value, and return the steepness."""
    slipped = "a value is missing or extra above, or this is not a file of ASAP version 3"
    steepness = float(file.any_numbers("steepness"))
    if not 0.2 < steepness <= 1:
        rule = "it must be above 0.2 and at most 1"
        raise file.error(f"the steepness is {steepness:g}; {rule}, unless {slipped}")
    file.any_numbers("projection options", fleets + 3)
    projected = float(file.any_numbers("last projected year"))
    if projected % 1 or not 0 <= projected <= LAST_YEAR:
        raise file.error(f"the last projected year is {projected:g}; {slipped}")
    file.any_numbers("projections", max(int(projected) - last_year, 0), 5)
    file.any_numbers("MCMC and export options", 9)
    check = float(file.any_numbers(f"check value ({CHECK_VALUE})"))
    if check != CHECK_VALUE:
        raise file.error(f"the check value is {check:g}, not {CHECK_VALUE}; {slipped}")
    return steepness


def read_asap(source: DataSource, options: ReadOptions) -> AssessmentData:
    """Read an ASAP3 file. Notes say what was pooled or ignored."""
    refuse_table_options(source, options, "an ASAP3 file")
    file = read_fields(source, options)
    note(
        "ASAP's phases, penalties, starting values and projections are not used, and its "
        f"starting steepness, {file.steepness:g}, is taken as known"
    )
    main = max(file.fleets, key=lambda fleet: np.maximum(fleet.landed[:, -1], 0).sum())
    catch = _pooled_catch(file, main)
    blocks = list(dict.fromkeys(main.block.tolist()))
    if BY_AGE in file.block_options[blocks]:
        note("the fishery's selectivity by age is replaced by a logistic curve")
    if not file.maturity_is_fecundity and file.maturity.max() > 1:
        caution(
            f"maturity reaches {file.maturity.max():g}, yet the fecundity option is 0, so it is "
            "multiplied by weight"
        )
    indices = [_index(file, index) for index in file.indices]
    recruit_cv = _cvs("recruitment", file.recruit_cv, file.year, True)
    with located(source):
        return AssessmentData(
            year=file.year,
            age=file.age,
            catch=catch,
            indices=tuple(index for index in indices if index is not None),
            maturity=file.maturity,
            stock_weight=1.0 if file.maturity_is_fecundity else file.spawning_weight,
            m=file.m,
            m_before_spawning=file.spawning_time,
            f_before_spawning=file.spawning_time,
            block=[blocks.index(block) for block in main.block.tolist()],
            block_curves=tuple(_curve(file.block_options[block]) for block in blocks),
            steepness=file.steepness,
            recruit_sd=[log_sd(cv) for cv in recruit_cv],
        )


def _curve(option: float) -> str:
    return "dome" if option == DOME else "logistic"


def _cvs(of: str, cv: Floats, year: Floats, used: ArrayLike) -> Floats:
    """Replace CVs of zero or less as ASAP does, with a note if any is in a year that is used."""
    lacking = (cv <= 0) & np.asarray(used)
    if lacking.any():
        note(f"the CV of {of} is 0 or less in {spans(year[lacking])}, which means {_NO_CV:g}")
    return np.where(cv > 0, cv, _NO_CV)


def _pooled_catch(file: AsapFields, main: Fleet) -> Series:
    """Add up all landings and discards, each row at age first scaled to its total weight."""
    numbers, biomass = np.zeros_like(file.m), np.zeros_like(file.m)
    total = np.zeros_like(file.year)
    for fleet in file.fleets:
        for kind, entered, weight in (
            ("landings", fleet.landed, fleet.landed_weight),
            ("discards", fleet.discarded, fleet.discarded_weight),
        ):
            at_age, weighed = np.maximum(entered[:, :-1], 0), np.maximum(entered[:, -1], 0)
            implied = (at_age * weight).sum(axis=1)
            scale = np.divide(weighed, implied, out=np.zeros_like(total), where=implied > 0)
            numbers += at_age * scale[:, None]
            biomass += at_age * scale[:, None] * weight
            total += weighed
            unaged = (weighed > 0) & (implied == 0)
            if unaged.any():
                note(
                    f"the {kind} of {fleet.name} have no ages in {spans(file.year[unaged])}, "
                    "and count there in the total alone"
                )
            unweighed = (entered[:, -1] < 0) | ((weighed == 0) & (implied > 0))
            if kind == "landings" and unweighed.any():
                caution(
                    f"the total landings of {fleet.name} in {spans(file.year[unweighed])} are "
                    "negative, or 0 beside fish at age, and are taken as no catch"
                )
    _describe_pooling(file, main)
    return Series(
        name=CATCH,
        total=total,
        cv=_cvs("the catch", main.cv, file.year, total > 0),
        at_age=numbers,
        sample_size=np.maximum(main.sample_size, 0),
        total_unit="weight",
        weight=np.divide(biomass, numbers, out=main.landed_weight.copy(), where=numbers > 0),
    )


def _describe_pooling(file: AsapFields, main: Fleet) -> None:
    if len(file.fleets) > 1:
        note(
            f"{len(file.fleets)} fleets are pooled; {main.name}, which landed most, gives the "
            "CVs, sample sizes and selectivity blocks"
        )
    if any((fleet.discarded[:, -1] > 0).any() for fleet in file.fleets):
        note(
            "discards are added to the landings as dead fish; their CVs and sample sizes, the "
            "shares released and the release mortality are not used"
        )
    if any(fleet.ages != (1, len(file.age)) for fleet in file.fleets):
        note("the fleets' first and last ages are not used: all ages are fitted")
    if main.emphasis != 1:
        note(f"the catch's lambda of {main.emphasis:g} is taken as 1")


def _index(file: AsapFields, index: Index) -> Series | None:
    """Make an index's series, or None if it is switched off or has no data."""
    name, settings = index.name, index.settings
    total = np.maximum(index.rows[:, 1], 0)
    if settings.use != 1 or not total.any():
        why = "the file switches it off" if settings.use != 1 else "it has no total above 0"
        note(f"{name} is left out, since {why}")
        return None
    covered = (file.age >= settings.first_age) & (file.age <= settings.last_age)
    at_age = np.where(covered, np.maximum(index.rows[:, 3:-1], 0), np.nan)
    sample_size = (
        np.maximum(index.rows[:, -1], 0) if settings.use_ages == 1 else np.zeros_like(total)
    )
    in_weight = WEIGHT in (settings.total_unit, settings.age_unit)
    series = Series(
        name=name,
        total=total,
        cv=_cvs(name, index.rows[:, 2], file.year, total > 0),
        at_age=at_age,
        sample_size=sample_size,
        total_unit="weight" if settings.total_unit == WEIGHT else "numbers",
        age_unit="weight" if settings.age_unit == WEIGHT else "numbers",
        weight=file.weights[int(settings.weight_table) - 1] if in_weight else None,
        timing=_timing(index),
        curve=_curve(settings.curve),
    )
    if index.emphasis != 1:
        note(f"the lambda of {name}, {index.emphasis:g}, is taken as 1")
    if settings.fleet_link > 0:
        caution(
            f"{name} shares the selectivity of fleet {settings.fleet_link:g} in ASAP, but has a "
            "curve of its own here"
        )
    if not series.fitted_sample_size.any():
        note(f"{name} has no ages to fit, so it keeps the file's selectivity")
        return replace(series, curve="given", selectivity=_given_curve(file, index))
    if settings.curve == BY_AGE:
        note(f"the selectivity by age of {name} is replaced by a logistic curve")
    return series


def _timing(index: Index) -> float | None:
    """Turn a month into a share of the year. None is the average over the year."""
    month = index.settings.month
    if month == -1:
        return None
    if month < 1:
        caution(
            f"the month of {index.name} is {month:g}, and is taken as 1 January; if it is a "
            f"share of the year, enter {1 + 12 * month:g}"
        )
    return max(month - 1, 0) / 12


def _given_curve(file: AsapFields, index: Index) -> Floats:
    """Work out the selectivity at age that an index's starting values describe."""
    by_age, logistic, dome = np.split(index.curve_values, [len(file.age), len(file.age) + 2])
    place = f"{file.source}, line {index.curve_line} and below: the selectivity of {index.name}"
    if index.settings.curve == BY_AGE:
        if by_age.min() < 0:
            raise InputError(f"{place} is below 0 at age {by_age.argmin() + 1}")
        return by_age
    middle, width, *falling = logistic if index.settings.curve == LOGISTIC else dome
    if min([width, *falling[1:]]) <= 0:
        raise InputError(f"{place} has a width (ASAP's slope) of 0 or less")
    curve: Floats = expit((file.age - middle) / width)
    if falling:
        curve *= expit((falling[0] - file.age) / falling[1])
    return curve
