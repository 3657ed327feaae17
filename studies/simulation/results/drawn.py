"""The tables of a drawn study: errors by draw, which estimator to use when, and the draws.

The first two sort the stocks into bands of something that differs between them. The last table is
M times the oldest age, by which simulated stocks are compared with real ones.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from opmodel.random_stocks.distributions import REAL_STOCKS
from opmodel.random_stocks.formulas import evaluated, names_in
from studies.simulation.results import layout
from studies.simulation.results.errors import each_scenarios_errors, is_drawn, with_failures_charged
from studies.simulation.results.measures import mean, median, root, share, spread, with_errors
from studies.simulation.results.ranking import places

#: A number is cut into at most this many bands, of about equally many stocks.
MOST_BANDS = 5
#: There are fewer bands if they would hold fewer stocks than this.
FEWEST_STOCKS = 30
#: A number that takes no more values than this gets a band for each.
_MOST_VALUES = 8


class Band(NamedTuple):
    """Some of the stocks: their label, their positions among the replicates, and their values.

    ``low``, ``middle`` and ``high`` are the least, median and greatest value. Words have none.
    """

    label: str
    members: NDArray[np.intp]
    low: float = np.nan
    middle: float = np.nan
    high: float = np.nan


class Condition(NamedTuple):
    """Something that differs between stocks: its name, its title, and each stock's value."""

    name: str
    title: str
    values: pd.Series

    @property
    def is_number(self) -> bool:
        """Whether its values are numbers, and not words."""
        return pd.api.types.is_numeric_dtype(self.values)


def titled_draws(cube: xr.Dataset, draws: pd.DataFrame, scenario: str) -> list[Condition]:
    """List the draws of a scenario that have a title and differ between its stocks.

    The cube's summary serves as well as the cube.
    """
    described = json.loads(cube.attrs["study"]).get("draws", {}).get(scenario, [])
    stocks = draws[draws["scenario"] == scenario]
    found: dict[str, Condition] = {}
    for draw in described:
        column = layout.draw_variable(draw["name"])
        if not draw["title"] or column not in stocks or stocks[column].nunique() < 2:
            continue
        values = stocks[column]
        if not pd.api.types.is_numeric_dtype(values):
            words = sorted(set(values) - {""}, key=str.casefold)
            values = values.where(values != "").astype(pd.CategoricalDtype(words))
        found.setdefault(draw["name"], Condition(draw["name"], draw["title"], values))
    return list(found.values())


def bands_of(condition: Condition) -> list[Band]:
    """Sort the stocks into bands. A band includes its lower end; a stock with no value has none."""
    if not condition.is_number:
        codes, words = condition.values.cat.codes.to_numpy(), condition.values.cat.categories
        return [Band(words[at], np.flatnonzero(codes == at)) for at in np.unique(codes[codes >= 0])]
    values = condition.values.to_numpy(dtype=float)
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    if len(distinct) <= _MOST_VALUES:
        chosen = [(f"{value:.6g}", values == value) for value in distinct]
    else:
        edges = _edges(known)
        ends = zip([-np.inf, *edges], [*edges, np.inf], strict=True)
        chosen = [(_label(low, high), (values >= low) & (values < high)) for low, high in ends]
    return [
        Band(label, np.flatnonzero(within), *np.quantile(values[within], [0, 0.5, 1]))
        for label, within in chosen
        if within.any()
    ]


def _edges(values: NDArray[np.float64]) -> list[float]:
    """Cut values at their quantiles, rounded as far as leaves the bands about equally full."""
    count = int(np.clip(len(values) // FEWEST_STOCKS, 1, MOST_BANDS))
    exact = np.quantile(values, np.arange(1, count) / count, method="higher")
    below = np.array([(values < edge).mean() for edge in exact])
    for digits in range(2, 18):
        edges = [float(f"{edge:.{digits}g}") for edge in exact]
        if np.allclose([(values < edge).mean() for edge in edges], below, atol=0.05):
            break
    return sorted({edge for edge in edges if edge > values.min()})


def _label(low: float, high: float) -> str:
    if np.isinf(low):
        return "any" if np.isinf(high) else f"under {high:,.12g}"
    return f"{low:,.12g} or more" if np.isinf(high) else f"{low:,.12g} to {high:,.12g}"


# Errors by draw.

_MEASURES = ("log_error", "log_bias", "log_sd", "failure_rate")
BREAKDOWN_COLUMNS = (
    *("scenario", "draw", "title", "band", "low", "middle", "high", "stocks", "estimator"),
    *(name for measure in _MEASURES for name in (measure, f"{measure}_mcse")),
)


def errors_by_draw(cube: xr.Dataset, draws: pd.DataFrame) -> pd.DataFrame:
    """Measure each estimator in each band of each titled draw. See `Results.errors_by_draw`."""
    tables = list(_breakdown_tables(cube, draws)) if is_drawn(cube) else []
    if not tables:
        return pd.DataFrame(columns=list(BREAKDOWN_COLUMNS))
    return pd.concat(tables, ignore_index=True)[list(BREAKDOWN_COLUMNS)]


def _breakdown_tables(cube: xr.Dataset, draws: pd.DataFrame) -> Iterator[pd.DataFrame]:
    ids = cube["estimator"].to_numpy()
    for name, scenario in zip(
        cube["scenario"].to_numpy(), each_scenarios_errors(cube), strict=True
    ):
        errors, squares, failed = (
            np.log(scenario.estimate / scenario.truth),
            scenario.squares,
            scenario.failed,
        )
        for draw in titled_draws(cube, draws, name):
            place = {"scenario": name, "draw": draw.name, "title": draw.title, "estimator": ids}
            for band in bands_of(draw):
                at = band.members
                measures = _log_measures(errors[:, at], squares[:, at], failed[:, at])
                yield pd.DataFrame(place | _described(band) | measures)


def _described(band: Band) -> dict[str, Any]:
    values = {"low": band.low, "middle": band.middle, "high": band.high}
    return {"band": band.label, "stocks": len(band.members), **values}


def _log_measures(errors: Floats, squares: Floats, failed: Any) -> dict[str, Any]:
    """Measure some stocks' errors in logs, as the ranking does for all of them.

    Parameters
    ----------
    errors, squares, failed
        By estimator and stock: ``ln(estimate / truth)``, the squared log error at age, and whether
        there was no estimate.
    """
    charged = np.where(
        failed.all(axis=1, keepdims=True), np.nan, with_failures_charged(squares, failed)
    )
    return with_errors(
        {
            "log_error": root(mean(charged.T)),
            "log_bias": mean(errors.T),
            "log_sd": spread(errors.T),
            "failure_rate": share(failed.T.astype(float)),
        }
    )


# Which estimator to use when: the leaders among some of the estimators, on some of the stocks.
#
# The rules are those of `ranking`. Stocks are sorted only by what a user could know
# or guess. A draw that tells of the true M, such as M over K, is left out: whoever knew it would
# need no estimator, and the estimator that assumes it would win for that reason alone.

EVERYTHING = "All the data simulated"
AT_AGE = "All the data, and M is wanted at each age"
ALL_STOCKS = "All stocks"
CHOICE_COLUMNS = (
    *("scenario", "data", "condition", "band", "stocks", "estimator", "estimates"),
    *("log_error", "log_error_mcse", "behind", "behind_mcse", "failure_rate", "ranked", "tied"),
)

_CURVE = {"linf_cm", "k_per_yr", "t0_yr", "linf_slope_cm_per_yr", "length_cm", "age", "temp_c"}
_WEIGHTS = {"winf_g", "weight_g", "dry_weight_g", "dry_fraction", "lw_a", "lw_b", "body_mass_kj"}
_LENGTHS = {"mean_length_cm", "lc_cm"}
_MATURITY = {"tmat_yr", "lmat_cm", "gsi"}
_GROWTH = _CURVE | _WEIGHTS | _LENGTHS
#: What a user may hold, and the inputs that it gives.
HOLDINGS = {
    "A sample of aged fish": _GROWTH | _MATURITY | {"tmax_yr", "catch_at_age"},
    "Only the oldest age": {"tmax_yr"},
    "Only numbers at age, for a catch curve": {"catch_at_age"},
    "Growth, lengths and maturity, but no oldest age": _GROWTH | _MATURITY,
    "Only growth, and the lengths of a sample": _GROWTH,
    "Only a growth curve, with weights and temperature": _CURVE | _WEIGHTS,
    "Only tags": {"tags", "returns"},
}
#: A draw tells of the true M if its rank correlation with it is beyond this, and beyond chance.
_TELLING = 0.2


def which_to_use(cube: xr.Dataset, draws: pd.DataFrame) -> pd.DataFrame:
    """Rank the estimators for each kind of data and stock. See `Results.which_to_use`."""
    if not is_drawn(cube):
        return pd.DataFrame(columns=list(CHOICE_COLUMNS))
    return pd.concat(_choice_tables(cube, draws), ignore_index=True)[list(CHOICE_COLUMNS)]


def _choice_tables(cube: xr.Dataset, draws: pd.DataFrame) -> Iterator[pd.DataFrame]:
    ids, kinds = cube["estimator"].to_numpy(), cube["estimates"].to_numpy()
    candidates = _candidates(cube)
    for name, scenario in zip(
        cube["scenario"].to_numpy(), each_scenarios_errors(cube), strict=True
    ):
        squares, failed = scenario.squares, scenario.failed
        everyone = Band("", np.arange(cube.sizes["replicate"]))
        stocks = [(ALL_STOCKS, everyone), *_knowable_bands(cube, draws, name)]
        for data, rows in candidates.items():
            for condition, band in stocks:
                part = np.ix_(rows, band.members)
                table = places(squares[part], failed[part])
                where: dict[str, Any] = {"scenario": name, "data": data, "condition": condition}
                where |= {"band": band.label, "stocks": len(band.members)}
                who = {"estimator": ids[rows][table.index], "estimates": kinds[rows][table.index]}
                table = table.rename(columns={"error": "log_error", "error_mcse": "log_error_mcse"})
                yield table.assign(**where, **who)


def _candidates(cube: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    """Find the estimators that each holding can feed, unless that is none or all of them."""
    declared = json.loads(cube.attrs["provenance"])["estimators"]
    needs = [set(declared[name]["inputs"]) for name in cube["estimator"].to_numpy()]
    # An estimator that names no input may be reading any of them.
    usable = {
        data: np.array([bool(need) and need <= inputs for need in needs])
        for data, inputs in HOLDINGS.items()
    }
    # Of holdings that feed the same estimators, the last and least is enough to name.
    least = {fed.tobytes(): data for data, fed in usable.items()}
    usable = {data: fed for data, fed in usable.items() if data in least.values()}
    usable[AT_AGE] = cube["at_age"].to_numpy().astype(bool)
    found = {EVERYTHING: np.arange(len(needs))}
    for data, fed in usable.items():
        if 0 < fed.sum() < len(fed):
            found[data] = np.flatnonzero(fed)
    return found


def _knowable_bands(cube: xr.Dataset, draws: pd.DataFrame, scenario: str) -> list[tuple[str, Band]]:
    """List the bands that a user could place a stock in, if they hold enough stocks to judge by."""
    stocks = draws[draws["scenario"] == scenario]
    conditions = [Condition("seen_tmax_yr", "Oldest age seen", stocks["seen_tmax_yr"])]
    conditions += [
        draw
        for draw in titled_draws(cube, draws, scenario)
        if not tells_of_m(draw, stocks["truth"])
    ]
    return [
        (condition.title, band)
        for condition in conditions
        for band in bands_of(condition)
        if FEWEST_STOCKS <= len(band.members) < len(stocks)
    ]


def tells_of_m(draw: Condition, truth: pd.Series) -> bool:
    """Say whether a drawn number goes with the true M, so that to know it is partly to know M."""
    known = draw.values.notna()
    if not draw.is_number or np.ptp(truth[known]) <= 1e-9 * truth.max():
        return False
    correlation = draw.values[known].rank().corr(truth[known].rank())
    return bool(abs(correlation) > max(_TELLING, 3 / np.sqrt(known.sum())))


# The draws.


def draws_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and replicate: its true M, its draws, and what was seen of it."""
    if not is_drawn(cube):
        return pd.DataFrame(columns=list(layout.BY_REPLICATE))
    draws = [str(name) for name in cube.data_vars if str(name).startswith(layout.DRAW)]
    others = [
        name for name, (dims, _) in layout.DRAWN_VARIABLES.items() if dims == layout.BY_REPLICATE
    ]
    part = cube[draws + others].assign(truth=cube["truth"].isel(estimator=0, drop=True))
    table = part.reset_coords(drop=True).to_dataframe(layout.BY_REPLICATE).reset_index()
    for name in draws:
        if words := json.loads(cube[name].attrs.get("alternatives", "[]")):
            position = table[name].fillna(-1).astype(int)
            table[name] = np.array([*words, ""], dtype=object)[position]
    return table[[*layout.BY_REPLICATE, "truth", *sorted(draws, key=str.lower), *others]]


# M times the oldest age seen.

#: M times tmax in the 215 complete rows of the table of Then, Hoenig, Hall and Hewitt (2015).
REAL_MEDIAN, REAL_LOG_SD, REAL_COUNT = 5.4, 0.44, 215
#: A stock is lightly fished if F is at most this share of M.
LIGHTLY = 0.2
ALL, LIGHTLY_FISHED = "all", "lightly fished"
_F = "stock.fishing.f_per_yr"


def from_real_stocks(draw: dict[str, str]) -> bool:
    """Say whether a draw, as the cube describes it, is part of the joint draw ``real-stocks``."""
    real = REAL_STOCKS["joint"].get(draw["name"])
    return real is not None and draw["how"].startswith(f"{real}; drawn jointly")


def m_times_tmax(cube: xr.Dataset, draws: pd.DataFrame) -> pd.DataFrame:
    """Give its median and log SD in each scenario that draws from real stocks.

    There is a row for ``all`` stocks and, where F is known, one for the ``lightly fished``.
    """
    study, rows = json.loads(cube.attrs["study"]), []
    named = json.loads(cube.attrs["provenance"])["settings"].get("draws", {})
    alternatives_set_f = "f_per_yr" in json.dumps(named)
    for scenario, described in study.get("draws", {}).items():
        if not any(map(from_real_stocks, described)):
            continue
        stocks = draws[draws["scenario"] == scenario]
        product = (stocks["truth"] * stocks["seen_tmax_yr"]).where(stocks["seen_tmax_yr"] > 0)
        settings = study["scenarios"][scenario]
        fishing = np.nan if alternatives_set_f else _fishing(settings, described, stocks)
        kinds = {ALL: product, LIGHTLY_FISHED: product[fishing <= LIGHTLY * stocks["truth"]]}
        for kind, values in kinds.items():
            known = values.dropna().to_numpy()
            if len(known) > 2:
                measures = with_errors({"median": median(known), "log_sd": spread(np.log(known))})
                place = {"scenario": scenario, "kind": kind, "stocks": len(known)}
                rows.append(place | {name: float(value) for name, value in measures.items()})
    return pd.DataFrame(rows)


def _fishing(settings: Any, described: list[dict[str, str]], draws: pd.DataFrame) -> Any:
    """Find each stock's F. It is missing unless one number, draw or formula gives it for all."""
    if settings["stock"]["fishing"].get("history"):
        return np.nan
    given = settings["stock"]["fishing"]["f_per_yr"]
    if isinstance(given, int | float):
        return given
    column = layout.draw_variable(_F)
    if column in draws and draws[column].notna().any():
        return draws[column]
    formulas = [draw["how"] for draw in described if draw["name"] == _F]
    if len(formulas) != 1:
        return np.nan
    values = {name: draws[layout.draw_variable(name)].tolist() for name in names_in(formulas[0])}
    stocks = ({name: drawn[row] for name, drawn in values.items()} for row in range(len(draws)))
    return np.array([evaluated(formulas[0], stock) for stock in stocks])
