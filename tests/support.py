"""What several test files use."""

import ctypes
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from opmodel import Scenario, Streams, simulate

COMMAND = [sys.executable, "-m", "studies"]
CASES = Path(__file__).with_name("cases")
REFERENCE_VALUES = Path(__file__).with_name("reference")
needs_taskkill = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version"),
    reason="Wine has no taskkill /T, so joblib warns when it stops its workers",
)


def assert_mean(values, expected, errors=4):
    """The mean over the first axis is within some Monte Carlo standard errors of a value."""
    values = np.asarray(values, dtype=float)
    mcse = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), errors * mcse + 1e-12)


def assert_same_cube(a, b):
    """Bit for bit, whatever the attributes."""
    xr.testing.assert_equal(a, b)


def constant(m):
    return [{"type": "constant", "m_per_yr": m}]


def shark(**changes):
    return {"species": "blue-shark"} | changes


def simulated(replicates, stock, seed=1, **sections):
    return simulate(Scenario(stock=stock, **sections), Streams(seed, range(replicates)))


def menhaden_runs(replicates, m=0.92, **tagging):
    stock = {"species": "atlantic-menhaden", "mortality": constant(m)}
    return simulated(replicates, stock, tagging={"design": "menhaden"} | tagging).tag_runs


def made_up_fits(kind):
    """Made-up data sets by name, each with the results that R gives for it."""
    return json.loads((REFERENCE_VALUES / "made_up_fits.json").read_text(encoding="utf-8"))[kind]


def table(text):
    return pd.read_csv(io.StringIO(text))


def rows_of(cli, *arguments):
    """The table that a command prints."""
    return table(cli(*arguments, "--format", "csv").out)
