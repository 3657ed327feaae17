"""M times the oldest age seen, by which simulated stocks can be set beside real ones."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opmodel.random_stocks.formulas import evaluated, names_in
from opmodel.random_stocks.joint import REAL_STOCKS
from studies.simulation.results import layout
from studies.simulation.results.measures import median, spread, with_errors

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
        own = draws[draws["scenario"] == scenario]
        product = (own["truth"] * own["seen_tmax_yr"]).where(own["seen_tmax_yr"] > 0)
        settings = study["scenarios"][scenario]
        fishing = np.nan if alternatives_set_f else _fishing(settings, described, own)
        kinds = {ALL: product, LIGHTLY_FISHED: product[fishing <= LIGHTLY * own["truth"]]}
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
    stocks = ({name: own[row] for name, own in values.items()} for row in range(len(draws)))
    return np.array([evaluated(formulas[0], stock) for stock in stocks])
