"""The stocks of a drawn study, sorted into bands of something that differs between them."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from studies.simulation.results import layout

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
    own = draws[draws["scenario"] == scenario]
    found: dict[str, Condition] = {}
    for draw in described:
        column = layout.draw_variable(draw["name"])
        if not draw["title"] or column not in own or own[column].nunique() < 2:
            continue
        values = own[column]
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
