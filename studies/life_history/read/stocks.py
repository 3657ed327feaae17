"""Life-history inputs: a built-in species, a TOML file, a table of stocks, or a file of fish."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.core.reprs import short_repr
from opmodel.observed.messages import Caution
from opmodel.observed.observations import SCALAR_INPUTS, Observations
from opmodel.stock.species import species_entry, species_names
from studies.errors import InputError, caution, located, note
from studies.io import cells
from studies.io.grids import Grid, Row, is_workbook
from studies.io.headers import Columns, column_setting, columns_found, known_headers, plain_name
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table import Table, find_grid, read_valid_rows
from studies.io.text import read_toml
from studies.io.unit_checks import suspicions
from studies.io.units import TO_CM, TO_GRAMS, TO_PER_YEAR, TO_YEARS, Conversion, conversions
from studies.life_history.read.fish import holds_fish
from studies.life_history.read.fish_columns import FISH

if TYPE_CHECKING:
    from studies.life_history.fish.results import FishFit


@short_repr("names", inputs=lambda stocks: list(stocks.inputs.given))
@dataclass(frozen=True)
class Stocks:
    """The life-history inputs of one or more stocks, as `read_stocks` returns them.

    Parameters
    ----------
    names
        Each stock's name. The arrays below are in this order.
    inputs
        The inputs in our units, with NaN where a stock lacks one.
    sds
        The standard deviation of each input that has a ``..._sd`` column, by the input's name.
    direct_m
        A directly measured M per year, or NaN.
    years
        Each row's year, if the table has a ``year`` column.
    time_of_year
        When sizes are read from the growth curve: 0 for the start of the year, 0.5 for its middle.
    draws
        For stocks that were fitted to fish: for each, draws of its inputs by name, all of one
        length, which hold the fits' joint error. Otherwise empty.
    labels
        For stocks that were divided by ``ReadOptions.by``: each one's label under each header.
    fits
        For stocks that were fitted to fish: each one's `FishFit`. Otherwise empty.
    """

    names: tuple[str, ...]
    inputs: Observations
    sds: dict[str, Floats]
    direct_m: Floats
    years: Floats | None = None
    time_of_year: float = 0.0
    draws: tuple[Mapping[str, Floats], ...] = ()
    labels: tuple[Mapping[str, str], ...] = ()
    fits: tuple["FishFit", ...] = ()

    def only(self, name: str) -> "Stocks":
        """Pick out one stock.

        Parameters
        ----------
        name
            One of ``names``.
        """
        if name not in self.names:
            raise ValueError(unknown("stock", name, self.names))
        return some_stocks(self, [self.names.index(name)])


def some_stocks(stocks: Stocks, rows: Sequence[int]) -> Stocks:
    """Pick out the stocks in these positions."""
    at = list(rows)
    return replace(
        stocks,
        names=tuple(stocks.names[row] for row in at),
        inputs=stocks.inputs.rows(at),
        sds={name: values[at] for name, values in stocks.sds.items()},
        direct_m=stocks.direct_m[at],
        years=None if stocks.years is None else stocks.years[at],
        draws=tuple(stocks.draws[row] for row in at) if stocks.draws else (),
        labels=tuple(stocks.labels[row] for row in at) if stocks.labels else (),
        fits=tuple(stocks.fits[row] for row in at) if stocks.fits else (),
    )


def read_stocks(source: Source, options: ReadOptions = DEFAULT) -> Stocks:
    """Read a species file or a table of stocks, fit a file of fish, or look up a species.

    Parameters
    ----------
    source
        The name of a built-in species, a TOML file of one stock's inputs, or a text file or
        workbook with one stock or one fish a row. Its columns tell which. A data frame does
        as well as a table, and a dictionary of values as well as a TOML file.
    options
        How to read the file, where it does not say so itself.
    """
    source = as_source(source)
    path, is_toml = source.path, source.is_toml
    built_in = path is not None and str(source) in species_names() and not path.is_file()
    if (built_in and options != DEFAULT) or (is_toml and (options.sheet or options.by)):
        raise InputError(f"{source} is not a table, so the options for reading one have no use")
    if built_in:
        return _built_in(str(source))
    if path and not path.exists() and not path.suffix:
        raise InputError(
            f"{source}: no such file, and {unknown('species', source, species_names())}"
        )
    if is_toml:
        table = _toml_table(source, options)
    else:
        grid = _find_grid(source, options)
        columns = FISH if holds_fish(_columns_of(grid, options)) else COLUMNS
        table = Table(grid, columns, options)
        table.check_mapping(columns)
        if columns is FISH:
            return _fit_stocks(table, source)
    if options.mature:
        raise InputError(f"{source} is not a file of fish, so `mature` has no use")
    return read_valid_rows([table], lambda: _read_table(table, source))


def _columns_of(grid: Grid, options: ReadOptions) -> set[str]:
    return columns_found(grid, known_headers({**FISH, **COLUMNS}, options))


def _find_grid(source: DataSource, options: ReadOptions) -> Grid:
    """Find the table of stocks or of fish. In a workbook that has both, it is that of stocks."""
    if is_workbook(source):
        grid = find_grid(source, COLUMNS, options)
        columns = _columns_of(grid, options)
        if options.sheet or (columns - {*FISH, "name", "year"} and not holds_fish(columns)):
            return grid
    return find_grid(source, {**FISH, **COLUMNS}, options)


def _fit_stocks(table: Table, source: DataSource) -> Stocks:
    """Fit each group of fish, with a caution for each fit that failed."""
    from studies.life_history.fish.analysis import fit_table
    from studies.life_history.fish.fits import Method

    fits = fit_table(table, Method())
    groups = [fit.measured for fit in fits]
    for fit in fits:
        place = f"{source}, {fit.measured.title}" if fit.measured.labels else source
        for name, curve in fit.fits.items():
            if curve.n and curve.reason:
                caution(f"no fit of {name.replace('_', ' ')}: {curve.reason}", place)
    names = [name for name in SCALAR_INPUTS if any(name in fit.inputs for fit in fits)]
    values = {name: [fit.inputs.get(name, np.nan) for fit in fits] for name in names}
    sds = {
        name: np.array([fit.se.get(name, np.nan) if name in fit.inputs else np.nan for fit in fits])
        for name in names
    }
    inputs = Observations(
        (),
        0.0,
        years=(),
        cautions=[fit.cautions for fit in fits],
        fish=[group.fish for group in groups],
        catch_at_age=[group.catch_at_age() for group in groups],
        **values,
    )
    return Stocks(
        tuple(group.title or source.stem for group in groups),
        inputs,
        {name: sd for name, sd in sds.items() if np.isfinite(sd).any()},
        direct_m=np.full(len(fits), np.nan),
        draws=tuple({n: fit.draws[n] for n in fit.inputs if n in fit.draws} for fit in fits),
        labels=tuple(group.labels for group in groups if group.labels),
        fits=fits,
    )


def _read_table(table: Table, source: DataSource) -> Stocks:
    with located(source):
        limits.check("stocks", len(table), limits.STOCKS)
    given = _read_inputs(table)
    inputs = Observations((), 0.0, **given.values)
    names = _names(table, source.stem)
    if not inputs.given:
        raise InputError(f"{table.source}: no life-history column, such as tmax_yr or k_per_yr")
    sds = _read_errors(table, given, inputs)
    signs = suspicions(inputs) | _oversized_errors(sds, inputs)
    for sign, rows in signs.items():
        others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        # A sign in some rows only casts no doubt on the rest. It goes with those rows' estimates.
        tell = caution if len(rows) == len(table) else note
        tell(sign.reason, table.place(rows[0]) + others)
    direct = np.full(len(table), np.nan)
    if "m_per_yr" in table:
        direct = table.numbers("m_per_yr", blanks=True, least=1e-6)
    years = table.numbers("year", whole=True, blanks=True) if "year" in table else None
    cautions = [[*map(Caution, table.cautions), *given.guesses] for _ in names]
    for sign, rows in (signs | _read_cautions(table)).items():
        for row in rows:
            cautions[row].append(sign)
    if any(cautions):
        inputs = Observations((), 0.0, years=(), cautions=cautions, **given.values)
    return Stocks(names, inputs, sds, direct, years, labels=_labels(table))


def _labels(table: Table) -> tuple[Mapping[str, str], ...]:
    """Give each stock the labels of its group, if the table is divided."""
    of_row = {row: group.labels for group in table.groups() for row in group.rows.tolist()}
    return tuple(of_row[row] for row in range(len(table)) if of_row[row])


def _built_in(name: str) -> Stocks:
    """Look up a built-in species, with a note of the values that are not published ones."""
    from opmodel.stock.stock import Stock

    stock = Stock.model_validate({"species": name})
    chosen = species_entry(name)["standing"]["chosen"]
    note(f"these are our choices, not published values: {chosen}", name)
    inputs = Observations((), 0.0, **stock.known_inputs())
    return Stocks(
        (stock.name,), inputs, sds={}, direct_m=np.array([np.nan]), time_of_year=stock.time_of_year
    )


class _SpeciesFile(Table):
    """A flat TOML file as a table of one row."""

    def _place(self, row: int, column: str | None) -> str:
        return f"{self.source}, key {self.header(column)}" if column else self.source

    def _report_unused(self, columns: Columns) -> None:
        """Refuse a key that was not used, where a table's extra column gets only a note."""
        key = self.unused[0]
        known = any(plain_name(key) in others for others in columns.values())
        cause = f"{key} is given twice" if known else unknown("key", key, COLUMNS)
        raise InputError(f"{self.source}: {cause}")


def _toml_table(source: DataSource, options: ReadOptions) -> Table:
    """Read a species file as a table, so that its keys are checked as columns are."""
    entries = read_toml(source, options.encoding)
    for key, value in entries.items():
        if isinstance(value, dict | list):
            raise InputError(f"{source}, key {key}: a species file is flat, with one value a key")
    values = [value.strip() if isinstance(value, str) else value for value in entries.values()]
    values = ["" if isinstance(value, float) and np.isnan(value) else value for value in values]
    # The extra column makes this a table whatever the keys, so that a wrong one gets a suggestion.
    grid = Grid(str(source), [Row(1, ["_", *entries]), Row(1, [0, *values])])
    table = _SpeciesFile(grid, {**COLUMNS, "_": ()}, options)
    table.check_mapping(COLUMNS)
    return table


def _names(table: Table, default: str) -> tuple[str, ...]:
    """Give each stock a distinct name: a repeated or blank one gains its row's number."""
    if "name" in table:
        given = table.texts("name", blanks=True)
    elif "year" in table:
        given = table.texts("year", blanks=True)
    else:
        given = [""] * len(table)
    if len(table) == 1:
        return (given[0] or default,)
    uses = Counter(given)
    return tuple(
        name if name and uses[name] == 1 else f"{name or 'stock'} ({row + 1})"
        for row, name in enumerate(given)
    )


# The columns of a species file or a table of stocks, and their conversion to our units.

#: The units that an input may be in, by the ending of its name. The first ending that fits counts.
_UNITS = {
    "_cm_per_yr": (),
    "_per_yr": tuple(TO_PER_YEAR),
    "_yr": tuple(TO_YEARS),
    "_cm": tuple(TO_CM),
    "_g": ("g", "kg"),
    "temp_c": ("f",),
    "gsi": ("percent",),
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
    by_column = {name: Conversion(name) for name in SCALAR_INPUTS}
    for name in SCALAR_INPUTS:
        if units := next((_UNITS[ending] for ending in _UNITS if name.endswith(ending)), ()):
            by_column |= conversions(name, *units)
    by_column |= {bare: Conversion(name) for bare, name in _BARE.items()}
    # From mm, the factor depends on lw_b.
    from_kg = Conversion("lw_a", TO_GRAMS["kg"])
    return by_column | {"lw_a_kg": from_kg, "lw_a_mm": Conversion("lw_a"), "lw_a_kg_mm": from_kg}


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


class _Inputs(NamedTuple):
    """Inputs in our units, the factor that each was converted by, and the guesses of units."""

    values: dict[str, Floats]
    factors: dict[str, Floats | float]
    guesses: list[Caution]


def _read_inputs(table: Table) -> _Inputs:
    """Read each life-history column, converted to our unit."""
    inputs: dict[str, Floats] = {}
    taken_from: dict[str, str] = {}
    factors: dict[str, Floats | float] = {}
    guesses = []
    for column, conversion in _CONVERSIONS.items():
        if column not in table:
            continue
        name = conversion.name
        if name in inputs:
            both = f"{table.header(taken_from[name])} and {table.header(column)}"
            raise InputError(f"{table.source}: both {both} give {name}; keep one")
        values = table.numbers(column, blanks=True, least=-np.inf)
        if column in _BARE:
            factor, guess = _bare_unit(table, column, values)
            conversion = Conversion(name, factor)
            caution(guess, table.source)
            guesses.append(Caution(guess, (name,)))
        inputs[name] = conversion.apply(values)
        taken_from[name], factors[name] = column, conversion.factor
        _refuse_impossible(table, column, values, inputs[name])
    if taken_from.get("lw_a", "").endswith("_mm"):
        table.require("lw_b")
        inputs["lw_a"] *= 10 ** inputs["lw_b"]
        factors["lw_a"] *= 10 ** inputs["lw_b"]
    return _Inputs(inputs, factors, guesses)


def _read_errors(table: Table, inputs: _Inputs, stocks: Observations) -> dict[str, Floats]:
    """Read each ``..._sd`` column in our unit. One that states no unit has that of its input."""
    sds: dict[str, Floats] = {}
    for column in (*_CONVERSIONS, *_STEMS):
        if f"{column}_sd" not in table:
            continue
        header = table.header(f"{column}_sd")
        name, stated, _ = _CONVERSIONS[_STEMS.get(column, column)]
        if name in sds:
            raise InputError(f"{table.source}: {header} is a second error for {name}; keep one")
        factor: Floats | float = stated
        if column in (*_STEMS, *_BARE, "lw_a", "gsi"):
            factor = inputs.factors.get(name, stated)
            if np.any(factor != 1):
                note(f"{header} is read in the same unit as its input's column", table.source)
        elif name == "lw_a" and column.endswith("_mm"):
            factor = stated * 10 ** stocks["lw_b"]
        sds[name] = table.numbers(f"{column}_sd", blanks=True) * factor
        unused = np.flatnonzero(np.isfinite(sds[name]) & stocks.missing(name))
        if unused.size:
            note(f"{header} is not used, because there is no {name}", table.place(unused[0]))
    return sds


def _oversized_errors(sds: dict[str, Floats], stocks: Observations) -> dict[Caution, list[int]]:
    """List the errors that are larger than their positive inputs, with the rows that show it."""
    return {
        Caution(f"the error of {name} is larger than {name}: is it in another unit?", (name,)): rows
        for name, sd in sds.items()
        if name not in _MAY_BE_ZERO and (rows := np.flatnonzero(sd > stocks[name]).tolist())
    }


def _read_cautions(table: Table) -> dict[Caution, list[int]]:
    """List the cautions that the file itself holds in ``..._caution`` columns, with their rows."""
    rows_of: dict[Caution, list[int]] = {}
    for name in SCALAR_INPUTS:
        if f"{name}_caution" not in table:
            continue
        for row, reason in enumerate(table.texts(f"{name}_caution", blanks=True)):
            if not cells.is_missing(reason):
                rows_of.setdefault(Caution(reason, (name,)), []).append(row)
    return rows_of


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
    unit, other = ("cm", "mm") if name.endswith("_cm") else ("g", "kg")
    as_ours, as_other = column_setting(name, header), column_setting(f"{column}_{other}", header)
    if unit == "cm" and too_long:
        return TO_CM["mm"], (
            f"{header} has no unit and is too large for cm, so it is read as mm; "
            f"say which with {as_other} or {as_ours}"
        )
    return 1.0, (
        f"{header} has no unit, so it is read as {unit}; say which with {as_ours} or {as_other}"
    )
