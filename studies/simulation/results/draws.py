"""The draws of a drawn study, as a table."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from studies.simulation.results import layout
from studies.simulation.results.errors import is_drawn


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
