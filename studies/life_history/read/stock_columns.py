"""The columns of a species file or a table of stocks, and their conversion to our units."""

from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.messages import Caution
from opmodel.observed.observations import SCALAR_INPUTS, Observations
from studies.errors import InputError, note
from studies.io import cells
from studies.io.headers import Columns
from studies.io.table import Table
from studies.io.units import TO_CM, TO_YEARS, Conversion

_UNITS = {
    "_cm": TO_CM,
    "_g": {"g": 1.0, "kg": 1000.0},
    "_yr": TO_YEARS,
    "_per_yr": {"per_yr": 1.0, "per_month": 12.0, "per_day": 365.25},
}
_LIMITS = {"t0_yr": (-100, 100), "temp_c": (-3, 45), "gsi": (0, 1), "dry_fraction": (0, 1)}
_LIMITS |= {"tmax_yr": (0, limits.AGE), "tmat_yr": (0, limits.AGE), "lw_b": (0, 5)}
_MAY_BE_ZERO = ("t0_yr", "temp_c", "linf_slope_cm_per_yr")
_OTHER_NAMES = {
    "tmax_yr": ("tmax", "tmax_years", "max_age", "maximum_age", "amax", "longevity"),
    "k_per_yr": ("k", "k_per_year", "k_1_yr", "k_yr_1", "vbk"),
    "t0_yr": ("t0", "t0_years", "tzero"),
    "tmat_yr": ("tmat", "tmat_years", "tm", "age_at_maturity", "a50"),
    "temp_c": ("temp", "temperature", "temperature_c", "temp_deg_c"),
}
#: Headers with no unit, and the unit that they are taken in.
_BARE = {"linf": "linf_cm", "lmat": "lmat_cm", "winf": "winf_g"}


def _conversions() -> dict[str, Conversion]:
    """Give the conversion for every column name that holds an input, in any unit."""
    found = {name: Conversion(name) for name in SCALAR_INPUTS}
    for name in SCALAR_INPUTS.keys() - {"linf_slope_cm_per_yr"}:
        suffixes = [suffix for suffix in _UNITS if name.endswith(suffix)]
        if not suffixes:
            continue
        suffix = max(suffixes, key=len)
        for unit, factor in _UNITS[suffix].items():
            found[f"{name.removesuffix(suffix)}_{unit}"] = Conversion(name, factor)
    found |= {bare: Conversion(name) for bare, name in _BARE.items()}
    return found | {
        "gsi_percent": Conversion("gsi", 0.01),
        "temp_f": Conversion("temp_c", 5 / 9),
        "lw_a_kg": Conversion("lw_a", 1e3),
        "lw_a_mm": Conversion("lw_a"),
        "lw_a_kg_mm": Conversion("lw_a", 1e3),
    }


def _error_headers(column: str) -> list[str]:
    """List the headers for a column's error, such as ``linf_mm_sd`` and ``linf_sd_mm``."""
    names = (column, *(name for name in _OTHER_NAMES.get(column, ()) if name not in _STEMS))
    headers = [f"{name}_{error}" for error in ("sd", "se") for name in names]
    stem, _, unit = column.partition("_")
    if unit and stem in (*_STEMS, *_BARE):
        headers += [f"{stem}_sd_{unit}", f"{stem}_se_{unit}"]
    return headers[1:]


_CONVERSIONS = _conversions()
#: Names with no unit. An error that is headed by one of these has the unit of its input's column.
_STEMS = {"tmax": "tmax_yr", "k": "k_per_yr", "t0": "t0_yr", "tmat": "tmat_yr", "temp": "temp_c"}
COLUMNS: Columns = {
    "name": ("stock", "stock_name", "common_name", "species"),
    **{name: _OTHER_NAMES.get(name, ()) for name in _CONVERSIONS},
    **{f"{column}_sd": _error_headers(column) for column in (*_CONVERSIONS, *_STEMS)},
    **{f"{name}_caution": () for name in SCALAR_INPUTS},
    "m_per_yr": ("m", "observed_m", "m_observed", "direct_m", "m_per_year"),
    "year": (),
}


class Inputs(NamedTuple):
    """Inputs in our units, the factor that each was converted by, and the guesses of units."""

    values: dict[str, Floats]
    factors: dict[str, Floats | float]
    guesses: list[Caution]


def read_inputs(table: Table) -> Inputs:
    """Read each life-history column, converted to our unit."""
    inputs: dict[str, Floats] = {}
    taken_from: dict[str, str] = {}
    factors: dict[str, Floats | float] = {}
    guesses = []
    for column, (name, factor) in _CONVERSIONS.items():
        if column not in table:
            continue
        if name in inputs:
            both = f"{table.header(taken_from[name])} and {table.header(column)}"
            raise InputError(f"{table.source}: both {both} give {name}; keep one")
        values = table.numbers(column, blanks=True, least=-np.inf)
        if column == "temp_f":
            values -= 32
        if column in _BARE:
            factor, guess = _bare_unit(table, column, values)
            note(f"{table.source}: {guess}")
            guesses.append(Caution(guess, (name,)))
        inputs[name], taken_from[name], factors[name] = values * factor, column, factor
        _refuse_impossible(table, column, values, inputs[name])
    if taken_from.get("lw_a", "").endswith("_mm"):
        table.require("lw_b")
        inputs["lw_a"] *= 10 ** inputs["lw_b"]
        factors["lw_a"] *= 10 ** inputs["lw_b"]
    return Inputs(inputs, factors, guesses)


def read_errors(table: Table, inputs: Inputs, stocks: Observations) -> dict[str, Floats]:
    """Read each ``..._sd`` column in our unit. One that states no unit has that of its input."""
    sds: dict[str, Floats] = {}
    for column in (*_CONVERSIONS, *_STEMS):
        if f"{column}_sd" not in table:
            continue
        header = table.header(f"{column}_sd")
        name, stated = _CONVERSIONS[_STEMS.get(column, column)]
        if name in sds:
            raise InputError(f"{table.source}: {header} is a second error for {name}; keep one")
        factor: Floats | float = stated
        if column in (*_STEMS, *_BARE, "lw_a", "gsi"):
            factor = inputs.factors.get(name, stated)
            if np.any(factor != 1):
                note(f"{table.source}: {header} is read in the same unit as its input's column")
        elif name == "lw_a" and column.endswith("_mm"):
            factor = stated * 10 ** stocks["lw_b"]
        sds[name] = table.numbers(f"{column}_sd", blanks=True) * factor
        unused = np.flatnonzero(np.isfinite(sds[name]) & stocks.missing(name))
        if unused.size:
            note(f"{table.place(unused[0])}: {header} is not used, because there is no {name}")
    return sds


def doubtful_errors(sds: dict[str, Floats], stocks: Observations) -> dict[Caution, list[int]]:
    """List the errors that are larger than their positive inputs, with the rows that show it."""
    return {
        Caution(f"the error of {name} is larger than {name}: is it in another unit?", (name,)): rows
        for name, sd in sds.items()
        if name not in _MAY_BE_ZERO and (rows := np.flatnonzero(sd > stocks[name]).tolist())
    }


def read_cautions(table: Table) -> dict[Caution, list[int]]:
    """List the cautions that the file itself holds in ``..._caution`` columns, with their rows."""
    found: dict[Caution, list[int]] = {}
    for name in SCALAR_INPUTS:
        if f"{name}_caution" not in table:
            continue
        for row, reason in enumerate(table.texts(f"{name}_caution", blanks=True)):
            if not cells.is_missing(reason):
                found.setdefault(Caution(reason, (name,)), []).append(row)
    return found


def _refuse_impossible(table: Table, column: str, given: Floats, converted: Floats) -> None:
    """Refuse the rows in which an input, once in our unit, is outside its limits."""
    name = _CONVERSIONS[column].name
    least, most = _LIMITS.get(name, (0, np.inf))
    wrong = (converted < least) | (converted > most)
    if name not in _MAY_BE_ZERO:
        wrong |= given == 0
    rule = f"between {least} and {most}" if most < np.inf else "above 0"
    cause = f"is impossible: {name} must be {rule}, or left blank"
    table.refuse_where(wrong, column, cause, given)


def _bare_unit(table: Table, column: str, values: Floats) -> tuple[float, str]:
    """Choose the factor for a column with no unit, and put that guess in words.

    Weights are g. Lengths are cm, unless that would be impossible for fish.
    """
    header, name = table.header(column), _BARE[column]
    known = values[np.isfinite(values)]
    too_long = known.size and (known.max() > 2000 or (known.size >= 10 and np.median(known) > 300))
    if name.endswith("_cm") and too_long:
        return 0.1, (
            f"{header} has no unit and is too large for cm, so it is read as mm; "
            f"say which with --column {column}_mm={header} or --column {name}={header}"
        )
    unit, other = ("cm", "mm") if name.endswith("_cm") else ("g", "kg")
    return 1.0, (
        f"{header} has no unit, so it is read as {unit}; "
        f"say which with --column {name}={header} or --column {column}_{other}={header}"
    )
