"""The columns of a table of fish: their headers, their values, and checks on who is in it.

The readers of catches and of lengths use these too, since they also take one fish a row.
"""

import re
from collections import Counter
from collections.abc import Collection
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.groups import NOT_GIVEN, grouped, label_key
from studies.io.headers import Columns, column_setting, header_key, known_headers, plain_name
from studies.io.table import Table
from studies.io.units import TO_CM, TO_YEARS, Measure
from studies.life_history.fish.measured import Doubt, Subject, named_lines

_AGES = "age ages final_age decimal_age otolith_age oto_age scale_age"
_LENGTHS = "length len total_length tl fork_length fl standard_length sl fish_length"
_WEIGHTS = "weight wt w wgt mass body_weight total_weight wet_weight fish_weight"
AGE = Measure("age", _AGES.split(), tuple(TO_YEARS))
LENGTH = Measure("length", _LENGTHS.split(), tuple(TO_CM))
WEIGHT = Measure("weight", _WEIGHTS.split(), ("g", "kg", "lb", "oz"))
#: Headers of counts that could as well head the fish's serial numbers.
UNCLEAR_COUNTS = ("n", "number", "no", "num")
_COUNTS = ("counts", "freq", "frequency", "numbers", "n_fish", "number_of_fish", "catch")


AGE_COLUMNS: Columns = AGE.headers
_OTHER_WORDS = ("age_class", "age_group", "alter", "alder", "âge", "edad", "idade", "leeftijd")
#: The headers of the ages in a table by age.
AGE_CLASS_HEADERS = (*AGE_COLUMNS["age"], *_OTHER_WORDS)
FISH: Columns = {
    "age": (),
    "length_cm": (),
    "weight_g": (),
    "mature": ("maturity", "mat", "is_mature", "maturity_stage", "maturity_code", "stage"),
    "sex": ("gender", "sex_code"),
    "count": (*_COUNTS, *UNCLEAR_COUNTS),
    **AGE_COLUMNS,
    **LENGTH.headers,
    **WEIGHT.headers,
}


def measures_among(columns: Collection[str]) -> set[str]:
    """Tell which of age, length, weight and mature are among some of our column names."""
    measures: set[str] = {m.name for m in (AGE, LENGTH, WEIGHT) if set(m.columns) & set(columns)}
    return measures | ({"mature"} & set(columns))


class ChosenColumn(NamedTuple):
    """Our name for the column that gives a measure, if any does, and the doubts of the choice."""

    column: str | None
    doubts: list[Doubt]


def choose_column(table: Table, measure: Measure) -> ChosenColumn:
    """Choose a measure's column: the one that the user named, or else one that states its unit."""
    present = [column for column in measure.columns if column in table]
    named = [column for column in present if table.was_named(column)]
    if len(named) > 1:
        raise InputError(f"`column`: both {named[0]} and {named[1]} give {measure.name}; keep one")
    if not present:
        return ChosenColumn(None, [])
    column = (named or present)[0]
    header = table.header(column)
    known = known_headers(measure.headers, table.options)
    rivals = [other for other in table.headers if header_key(other) in known and other != header]
    if not rivals:
        return ChosenColumn(column, [])
    choice = f"{measure.name} is taken from {header}, not {' or '.join(rivals)}"
    if named or header_key(header) == header_key(column):
        note(choice, table.source)
        return ChosenColumn(column, [])
    advice = f"choose with {column_setting(column, 'HEADER')}"
    return ChosenColumn(column, [Doubt(f"{choice}; {advice}", cast(Subject, measure.name))])


# Ages, sizes, maturity and sex.

_NEGATIVE_CODES = (-1, -9, -9.9, -99, -99.9, -999, -999.9, -9999, -99999)
#: These mean "not recorded" only where they are far above all other values.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_MATURE = {"1", "mature", "mat", "m", "yes", "y", "true", "t", "adult"}
_MATURE |= {"ripe", "running", "spawning", "gravid", "spent"}
_IMMATURE = {"0", "immature", "imm", "im", "i", "no", "n", "false", "f", "juvenile", "virgin"}
_UNKNOWN = {"unknown", "unk", "u", "?", "undetermined", "not determined", "nd"} | cells.MISSING
_STAGE_CODES = {"9", "99", "999", "-1", "-9", "-99", "-999"}
_SEXES = dict.fromkeys(("f", "female", "1"), 1.0) | dict.fromkeys(("m", "male", "2"), 2.0)


class Values(NamedTuple):
    """A number for each row, or NaN, and what was guessed to read them."""

    values: Floats
    doubts: list[Doubt]


class Ages(NamedTuple):
    """Each row's age in years, or NaN; the plus group's age; and what was guessed to read them."""

    values: Floats
    plus_group: float | None
    doubts: list[Doubt]


def read_ages(table: Table) -> Ages:
    """Read the ages of fish, from a table that was opened with the columns in ``AGE_COLUMNS``.

    Ages may be decimal. A code for a missing age, such as -9 or a lone 99, is read as a blank.
    """
    column, doubts = choose_column(table, AGE)
    if column is None:
        return Ages(np.full(len(table), np.nan), None, [])
    typed = table.numbers(column, blanks=True, least=-np.inf, plus=True)
    given, coded = _blank_missing_codes(table, column, typed, "age")
    age = given * TO_YEARS[AGE.unit_of(column) or "yr"]
    too_old = f"is above {limits.AGE} years; for days, give {column_setting('age_days', 'HEADER')}"
    table.refuse_where(age > limits.AGE, column, too_old, typed)
    typed_cells = table.cells(column)
    has_plus = cells.have_plus(typed_cells)
    marked = age[has_plus]
    marked = marked[np.isfinite(marked)]
    if not marked.size:
        return Ages(age, None, doubts + coded)
    if marked.min() == np.nanmax(age):
        return Ages(age, float(marked[0]), doubts + coded)
    # Some workers write 2+ for a fish in its third year.
    example = min(compress(typed_cells, has_plus))
    guess = (
        f"{example} is not the oldest age, so a + is read as growth past a birthday, "
        "and not as a plus group"
    )
    return Ages(age, None, [*doubts, *coded, Doubt(guess, "age")])


def read_sizes(table: Table, column: str | None, subject: Subject) -> Values:
    """Read lengths or weights in the file's own unit. Codes for missing values are blanks."""
    if column is None:
        return Values(np.full(len(table), np.nan), [])
    sizes = table.numbers(column, blanks=True, least=-np.inf, most=1e9)
    return _blank_missing_codes(table, column, sizes, subject)


def _blank_missing_codes(table: Table, column: str, values: Floats, subject: Subject) -> Values:
    """Blank the values that stand for "not recorded", and refuse other negative ones."""
    coded = np.isin(values, _NEGATIVE_CODES)
    table.refuse_where((values < 0) & ~coded, column, "is below 0", values)
    if subject != "age":
        coded |= values == 0
    nines = np.isin(values, _NINES)
    others = values[(values > 0) & ~nines]
    if others.size:
        # Weights spread more widely than ages and lengths do.
        coded |= nines & (values > others.max() * (3 if subject == "weight" else 1.5))
    if not coded.any():
        return Values(values, [])
    codes = " and ".join(f"{code:g}" for code in np.unique(values[coded]))
    where = named_lines(table.lines[coded])
    guess = f"{table.header(column)} of {codes} is read as not recorded ({where})"
    return Values(np.where(coded, np.nan, values), [Doubt(guess, subject)])


def read_maturity(table: Table) -> Values:
    """Read 1 for a mature fish and 0 for an immature one. Stages need the option ``mature``."""
    if table.options.mature:
        table.require("mature")
    if "mature" not in table:
        return Values(np.full(len(table), np.nan), [])
    typed = table.texts("mature", blanks=True)
    stage_of = {text: _stage(text) for text in set(typed)}
    stages = [stage_of[text] for text in typed]
    listed = {_stage(text) for text in table.options.mature}
    unknown = (_UNKNOWN | _STAGE_CODES) - listed
    uses = Counter(stage for stage in stages if stage not in unknown)
    if listed:
        _check_listed(table, listed, set(uses))
    else:
        _refuse_unclear(table, stages, uses)
    meaning = {stage: float(stage in (listed or _MATURE)) for stage in uses}
    mature = np.array([meaning.get(stage, np.nan) for stage in stages])
    codes = (_STAGE_CODES - listed).intersection(stage_of.values())
    if not codes:
        return Values(mature, [])
    where = named_lines(table.lines[[stage in codes for stage in stages]])
    shown = " and ".join(sorted(codes))
    guess = f"{table.header('mature')} of {shown} is read as not recorded ({where})"
    return Values(mature, [Doubt(guess, "mature")])


def _stage(text: str) -> str:
    """Spell a stage in one way: ``01``, ``1.00`` and ``1,0`` are all ``1``."""
    number = cells.plain_number(text)
    return label_key(text) if number is None else f"{number:g}"


def _check_listed(table: Table, listed: set[str], stages: set[str]) -> None:
    """Refuse a list of mature stages that fits no fish, and say how it divides the others."""
    header = table.header("mature")
    if not listed & stages:
        raise InputError(
            f"{table.source}: `mature`: no fish has any of these stages; "
            f"{header} holds {_list_stages(stages)}"
        )
    if listed - stages:
        note(f"`mature`: no fish has the stage {_list_stages(listed - stages)}", table.source)
    if stages - listed:
        note(
            f"these stages of {header} are immature: {_list_stages(stages - listed)}", table.source
        )


def _refuse_unclear(table: Table, stages: list[str], uses: Counter[str]) -> None:
    """Ask which stages are mature. If only a few cells are unclear, they are bad rows."""
    unclear = set(uses) - _MATURE - _IMMATURE
    advice = "list the stages that are mature with `mature`, as in `mature=['3', '4', '5']`"
    if sum(uses[stage] for stage in unclear) > 0.02 * uses.total() + 1:
        raise InputError(
            f"{table.source}: {table.header('mature')} holds {_list_stages(set(uses))}, and scales "
            f"of maturity differ; {advice}"
        )
    cause = f"is not clearly mature or immature; mend it, or {advice}"
    table.refuse_where([stage in unclear for stage in stages], "mature", cause, stages)


def _list_stages(stages: set[str]) -> str:
    shown = [stage[:30] for stage in sorted(stages)[:12]]
    return ", ".join(shown) + (" and more" if len(stages) > len(shown) else "")


def read_sexes(table: Table) -> Floats:
    """Read 1 and 2 for the two sexes, and NaN for anything else."""
    if "sex" not in table:
        return np.full(len(table), np.nan)
    typed = table.cells("sex")
    sex_of = {cell: _SEXES.get(_stage(str(cell)), np.nan) for cell in set(typed)}
    return np.array([sex_of[cell] for cell in typed])


# Checks that no fish has several rows, as in back-calculation, and no species are mixed.

_FISH_ID = re.compile(
    r"id|(fish|specimen|individual|indiv|ind|animal|otolith|tag|pit|pittag)(id|no|nr|num|number|code)"
    r"|fish|specimen|individual|tag|pittag|idfish"
)
#: The numbering of fish may start again with each value of such a column.
_BATCH = re.compile(
    r"(^|_)(haul|tow|set|net|station|site|lake|river|stream|area|region|location|trip|cruise|"
    r"survey|vessel|sample|species|sex)(id|no)?(_|$)"
)
_TIME = re.compile(r"(^|_)(year|yr|date|month|season)(_|$)")
#: With fewer different values than this, a column holds labels and not ids.
_FEWEST_IDS = 5
#: Rows under one id are different fish if the older is the shorter in over this share of pairs.
_SHRINKING = 0.1
#: They are the same fish in later years if over this share of them keep their year of birth.
_SAME_COHORT = 0.9


def check_repeated_fish(table: Table, age: Floats, length: Floats | None = None) -> None:
    """Caution if some group has the id of a fish more than once."""
    headers = [header for header in table.unused if _FISH_ID.fullmatch(header_key(header))]
    if not headers:
        return
    columns = table.other_columns()
    columns |= {name: table.texts(name, blanks=True) for name in ("year", "sex") if name in table}
    texts = pd.DataFrame(columns)
    group = table.group_numbers()
    batches = [header for header in columns if _BATCH.search(plain_name(header))]
    times = [header for header in columns if _TIME.search(plain_name(header))]
    for header in headers:
        ids = [text for text in set(columns[header]) if not cells.is_missing(text)]
        if len(ids) < _FEWEST_IDS:
            continue
        known = texts[header].isin(ids).to_numpy()
        fish = _group_numbers(texts, [group, header, *batches])
        if times and not any(_follows_cohorts(fish, texts[time], age) for time in times):
            fish = _group_numbers(texts, [fish, *times])
        rows, distinct = known.sum(), len(np.unique(fish[known]))
        if distinct == rows:
            continue
        if length is None or not _shrink_with_age(fish[known], age[known], length[known]):
            table.guess(
                f"{header} repeats, so {rows:,} rows may be only {distinct:,} fish; each row is "
                "taken as another fish, which can bias results and make their errors too small: "
                "keep one row for each fish, such as that at capture"
            )


def _group_numbers(texts: pd.DataFrame, keys: list[Any]) -> Ints:
    """Give one number to the rows that agree in some keys, each a header or a column of values."""
    return np.asarray(texts.groupby(keys, sort=False).ngroup(), dtype=np.int64)


def _follows_cohorts(fish: Ints, years: "pd.Series[str]", age: Floats) -> bool:
    """Tell whether the rows under each id grow a year older with each year."""
    born = pd.to_numeric(years, errors="coerce") - np.floor(age)
    steps = born.groupby(fish).diff().dropna()
    return bool((steps == 0).mean() > _SAME_COHORT)


def _shrink_with_age(fish: Ints, age: Floats, length: Floats) -> bool:
    """Tell whether rows under one id are often shorter when older, as one fish would not be."""
    rows = pd.DataFrame({"fish": fish, "age": age, "length": length}).dropna()
    steps = rows.sort_values("age", kind="stable").groupby("fish").diff()
    shrinks = steps["length"][steps["age"] > 0] < 0
    return bool(shrinks.sum() >= 3 and shrinks.mean() > _SHRINKING)


_SPECIES = (
    *("species", "speciesname", "speciescode", "speciesid", "spp", "sppcode", "speccode"),
    *("commonname", "scientificname", "taxon"),
)


def check_one_species(table: Table) -> None:
    """Caution if some group would pool several species."""
    for header in table.unused:
        if header_key(header) not in _SPECIES:
            continue
        texts = table.other_columns()[header]
        for group in table.groups():
            in_group = [texts[row] for row in group.rows]
            names = {
                species.labels[header] for species in grouped({header: in_group}, len(in_group))
            }
            if len(names - {NOT_GIVEN}) > 1:
                table.guess(f"several species are pooled; to part them, give `by={[header]!r}`")
