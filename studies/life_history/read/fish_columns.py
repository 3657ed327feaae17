"""The headers of a file of fish, and the units that they state or leave to be guessed."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io.headers import Columns, header_key, known_headers
from studies.io.table import Table
from studies.io.units import TO_CM, TO_YEARS, condition
from studies.life_history.fish.measured import Doubt, Subject


class Measure(NamedTuple):
    """Something that is measured on a fish.

    ``words`` are the headers that name it, the preferred ones first. ``factors`` lead from each
    unit to ours, which is the first.
    """

    name: Subject
    words: Sequence[str]
    factors: Mapping[str, float]

    @property
    def columns(self) -> list[str]:
        """Our names for its columns: one for each unit, and last the one with no unit."""
        return [*(f"{self.name}_{unit}" for unit in self.factors), self.name]

    def unit_of(self, column: str | None) -> str | None:
        """The unit that one of its columns states."""
        return None if column in (None, self.name) else str(column).removeprefix(f"{self.name}_")


AGE = Measure(
    "age",
    ("age", "ages", "final_age", "decimal_age", "otolith_age", "oto_age", "scale_age"),
    TO_YEARS,
)
LENGTH = Measure(
    "length",
    (
        "length",
        "len",
        "total_length",
        "tl",
        "fork_length",
        "fl",
        "standard_length",
        "sl",
        "fish_length",
    ),
    TO_CM,
)
WEIGHT = Measure(
    "weight",
    (
        "weight",
        "wt",
        "w",
        "wgt",
        "mass",
        "body_weight",
        "total_weight",
        "wet_weight",
        "fish_weight",
    ),
    {"g": 1.0, "kg": 1000.0, "lb": 453.59237, "oz": 28.349523125},
)
_SPELLINGS = {
    "yr": ("y", "yrs", "year", "years"),
    "months": ("month", "mo"),
    "days": ("day", "d"),
    "in": ("inch", "inches"),
    "g": ("grams", "gm"),
    "lb": ("lbs", "pounds"),
}
#: Headers of counts that could as well head the fish's serial numbers.
UNCLEAR_COUNTS = ("n", "number", "no", "num")
_COUNTS = ("counts", "freq", "frequency", "numbers", "n_fish", "number_of_fish", "catch")
#: Units of length and weight that go together, the likeliest first.
_PAIRS = ("cm g", "mm g", "cm kg", "mm kg", "in lb", "in g", "in oz", "m kg", "cm lb", "mm lb")


def headers_of(measure: Measure) -> dict[str, Sequence[str]]:
    """Our name for a measure's column in each unit, and the other headers that mean it."""
    found: dict[str, Sequence[str]] = {measure.name: measure.words[1:]}
    for unit in measure.factors:
        spelt = product(measure.words, (unit, *_SPELLINGS.get(unit, ())))
        found[f"{measure.name}_{unit}"] = [f"{word}_{spelling}" for word, spelling in spelt][1:]
    return found


AGE_COLUMNS: Columns = headers_of(AGE)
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
    **headers_of(LENGTH),
    **headers_of(WEIGHT),
}


def measures_among(columns: Collection[str]) -> set[str]:
    """Tell which of age, length, weight and mature are among some of our column names."""
    found: set[str] = {m.name for m in (AGE, LENGTH, WEIGHT) if set(m.columns) & set(columns)}
    return found | ({"mature"} & set(columns))


class Chosen(NamedTuple):
    """Our name for the column that gives a measure, if any does, and the doubts of the choice."""

    column: str | None
    doubts: list[Doubt]


def choose(table: Table, measure: Measure) -> Chosen:
    """Choose a measure's column: the one that the user named, or else one that states its unit."""
    present = [column for column in measure.columns if column in table]
    named = [column for column in present if table.was_named(column)]
    if len(named) > 1:
        raise InputError(f"--column: both {named[0]} and {named[1]} give {measure.name}; keep one")
    if not present:
        return Chosen(None, [])
    column = (named or present)[0]
    header = table.header(column)
    known = known_headers(headers_of(measure), table.options)
    rivals = [other for other in table.headers if header_key(other) in known and other != header]
    if not rivals:
        return Chosen(column, [])
    choice = f"{measure.name} is taken from {header}, not {' or '.join(rivals)}"
    if named or header_key(header) == header_key(column):
        note(f"{table.source}: {choice}")
        return Chosen(column, [])
    return Chosen(column, [Doubt(f"{choice}; choose with --column {column}=HEADER", measure.name)])


class Units(NamedTuple):
    """The units of length and of weight."""

    length: str
    weight: str


def likeliest_units(
    length: Floats, weight: Floats, length_unit: str | None, weight_unit: str | None
) -> Units:
    """Fill in the units that are not stated, so that the fish have a likely size and build."""
    pairs = [Units(*pair.split()) for pair in _PAIRS]
    pairs = [Units(length_unit or pair.length, weight_unit or pair.weight) for pair in pairs]
    measured = length[np.isfinite(length)]
    typical = np.median(measured) if measured.size else 0.0
    as_typed = median_condition(length, weight)
    if np.isnan(as_typed):
        return Units(length_unit or ("mm" if typical > 150 else "cm"), weight_unit or "g")

    def misfit(units: Units) -> tuple[bool, float]:
        cm, grams = LENGTH.factors[units.length], WEIGHT.factors[units.weight]
        build = as_typed * grams / cm**3
        # From an eel's build to a sunfish's, no pair is better than another.
        return bool(typical * cm > 300), max(0.1 / build, build / 3, 1.0)

    return min(pairs, key=misfit)


def median_condition(length_cm: Floats, weight_g: Floats) -> float:
    """The median of Fulton's condition factor, which is near 1 for most fish; NaN if unknown."""
    factors = condition(weight_g, length_cm)
    known = factors[np.isfinite(factors)]
    return float(np.median(known)) if known.size else np.nan
