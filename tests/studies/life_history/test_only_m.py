"""Commands whose columns say M refuse an estimator of anything else."""

from pathlib import Path

import pytest

PLUGINS = """
import numpy as np
from estimators import estimator
from opmodel import Target

@estimator(estimates="Z", log_sd=0.3)
def total(tmax_yr):
    return 5 / tmax_yr

@estimator(estimates="Z", at_age=True)
def total_at_age(weight_g):
    return 4 * weight_g**-0.3

@estimator(target=Target(by=("year", "age")))
def yearly(observations):
    return np.full((len(observations.years), len(observations.ages)), 0.2)
"""
GROWTH = "year,linf_cm,k_per_yr,t0_yr,lw_a,lw_b,tmax_yr\n2000,60,0.2,-0.5,0.01,3,20\n"


@pytest.mark.parametrize(
    ("command", "of_z"),
    [
        ("prior blue-shark -e", "mean_length_z"),
        ("prior blue-shark -e", "own.py:total"),
        ("schedule blue-shark -e", "own.py:total_at_age"),
        ("schedule blue-shark --scale mean --target", "own.py:total"),
        ("schedule blue-shark --scale mean --target 0.5 --low", "own.py:total"),
        ("schedule blue-shark --scale mean --target 0.1 --high", "own.py:total"),
        ("by-year growth.csv -e", "own.py:total_at_age"),
        ("by-year growth.csv --predation m.csv --method regression --line 0,1 -e", "own.py:total"),
    ],
)
def test_an_estimator_of_z_or_by_year_is_refused(cli, command, of_z):
    Path("own.py").write_text(PLUGINS, encoding="utf-8")
    Path("growth.csv").write_text(GROWTH, encoding="utf-8")
    Path("m.csv").write_text("year,age,M\n2001,0,0.8\n2001,1,0.4\n", encoding="utf-8")
    assert f"{of_z} estimates Z" in cli(*command.split(), of_z, code=2).err
    assert "a schedule for each year" in cli(*command.split(), "own.py:yearly", code=2).err
