"""Which estimator to use when: the leaders among some of the estimators, on some of the stocks.

The rules are those of `ranking`. Stocks are sorted only by what a user could know
or guess. A draw that tells of the true M, such as M over K, is left out: whoever knew it would
need no estimator, and the estimator that assumes it would win for that reason alone.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from studies.simulation.results.bands import FEWEST_STOCKS, Band, Condition, bands_of, titled_draws
from studies.simulation.results.errors import each_scenarios_errors, is_drawn
from studies.simulation.results.ranking import places

EVERYTHING = "All the data simulated"
AT_AGE = "All the data, and M is wanted at each age"
ALL_STOCKS = "All stocks"
COLUMNS = (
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
        return pd.DataFrame(columns=list(COLUMNS))
    return pd.concat(_tables(cube, draws), ignore_index=True)[list(COLUMNS)]


def _tables(cube: xr.Dataset, draws: pd.DataFrame) -> Iterator[pd.DataFrame]:
    ids, kinds = cube["estimator"].to_numpy(), cube["estimates"].to_numpy()
    candidates = _candidates(cube)
    for name, own in zip(cube["scenario"].to_numpy(), each_scenarios_errors(cube), strict=True):
        squares, failed = own.squares, own.failed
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
        data: np.array([bool(own) and own <= inputs for own in needs])
        for data, inputs in HOLDINGS.items()
    }
    # Of holdings that feed the same estimators, the last and least is enough to name.
    least = {own.tobytes(): data for data, own in usable.items()}
    usable = {data: own for data, own in usable.items() if data in least.values()}
    usable[AT_AGE] = cube["at_age"].to_numpy().astype(bool)
    found = {EVERYTHING: np.arange(len(needs))}
    for data, own in usable.items():
        if 0 < own.sum() < len(own):
            found[data] = np.flatnonzero(own)
    return found


def _knowable_bands(cube: xr.Dataset, draws: pd.DataFrame, scenario: str) -> list[tuple[str, Band]]:
    """List the bands that a user could place a stock in, if they hold enough stocks to judge by."""
    own = draws[draws["scenario"] == scenario]
    conditions = [Condition("seen_tmax_yr", "Oldest age seen", own["seen_tmax_yr"])]
    conditions += [
        draw for draw in titled_draws(cube, draws, scenario) if not tells_of_m(draw, own["truth"])
    ]
    return [
        (condition.title, band)
        for condition in conditions
        for band in bands_of(condition)
        if FEWEST_STOCKS <= len(band.members) < len(own)
    ]


def tells_of_m(draw: Condition, truth: pd.Series) -> bool:
    """Say whether a drawn number goes with the true M, so that to know it is partly to know M."""
    known = draw.values.notna()
    if not draw.is_number or np.ptp(truth[known]) <= 1e-9 * truth.max():
        return False
    correlation = draw.values[known].rank().corr(truth[known].rank())
    return bool(abs(correlation) > max(_TELLING, 3 / np.sqrt(known.sum())))
