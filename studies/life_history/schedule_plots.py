"""Figures of what goes into an assessment: M at age, M by year, and priors for M."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from studies.life_history.by_year import YearlyM
from studies.life_history.plots import lines, points
from studies.life_history.priors import COMBINED, Priors
from studies.life_history.schedules import Schedules
from studies.life_history.stock_groups import Block
from studies.output import style
from studies.output.blocks import Picture

_VARIANTS = {"M_low": "Low variant", "M_high": "High variant", "M_unscaled": "Unscaled"}
_INPUT_ERROR = {"input_lower": "lower", "input_upper": "upper"}
_DRAWN = ["series", "x", "M", "lower", "upper", "status", "reason"]
_BAND = "95% from input errors"


def schedule_figures(result: Schedules) -> Iterator[Picture]:
    """Draw M at age with its variants, and its interval from input errors."""
    blocks = []
    for labels, table in result.at_age_blocks:
        table = table.rename(columns={"age": "x", **_INPUT_ERROR})
        name = f"{result.shape}, scaled" if "M_unscaled" in table else result.shape
        variants = [
            table[["x", "status", "reason"]].assign(M=table[column], series=title)
            for column, title in _VARIANTS.items()
            if column in table
        ]
        rows = pd.concat([table.assign(series=name), *variants])
        blocks.append(Block(labels, rows.reindex(columns=_DRAWN)))
    return lines(blocks, "m_at_age", "Age", band=_BAND)


def by_year_figures(result: YearlyM) -> Iterator[Picture]:
    """Draw M against year, for some ages spread over the range."""
    ages = np.unique(result.table["age"].dropna().astype(int))
    shown = ages[np.unique(np.linspace(0, len(ages) - 1, len(style.COLOURS)).astype(int))]
    blocks = []
    for labels, table in result.blocks:
        if "age" in table:
            table = table[table["age"].isin(shown)]
            table = table.assign(series=[f"age {age}" for age in table["age"]])
        table = table.rename(columns={"year": "x", **_INPUT_ERROR})
        blocks.append(Block(labels, table.reindex(columns=_DRAWN)))
    return lines(blocks, "m_by_year", "Year", band=_BAND)


def prior_figures(result: Priors) -> Iterator[Picture]:
    """Draw the median and 95% interval of each member and of their combination."""
    titles = {**result.titles, COMBINED: "Combined prior"}
    blocks = []
    for labels, table in result.blocks:
        table = table.rename(columns={"median_M": "M", "lower_M": "lower", "upper_M": "upper"})
        table = table.reindex(columns=[*_DRAWN, "estimator", "weight"])
        counts = np.where(table["weight"] > 0, "has weight", "has no weight")
        table["series"] = np.where(table["estimator"] == COMBINED, "combined", counts)
        table["method"] = [titles.get(name, name) for name in table["estimator"]]
        blocks.append(Block(labels, table))
    order = ["combined", "has weight", "has no weight"]
    return points(blocks, "prior", "Priors for M", "95% interval", order)
