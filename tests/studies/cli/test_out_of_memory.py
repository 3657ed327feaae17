"""Running out of memory ends in a plain message, and is never stored as a result."""

import pytest
from support import needs_taskkill

GREEDY = """
import numpy as np
from estimators import estimator

@estimator
def greedy(tmax_yr):
    return np.zeros(2**59).sum()
"""
STUDY = 'estimators = ["greedy.py"]\nreplicates = 2\nstock.species = "blue-shark"\n'


@pytest.mark.parametrize(
    "jobs", [1, pytest.param(2, marks=needs_taskkill)], ids=["here", "in a worker"]
)
def test_a_study_stops_with_a_message(cli, tmp_path, jobs):
    (tmp_path / "greedy.py").write_text(GREEDY, encoding="utf-8")
    (tmp_path / "study.toml").write_text(
        STUDY + 'factors."sampling.fish" = [20, 30]\n', encoding="utf-8"
    )
    ran = cli("run", "study.toml", "--jobs", jobs, code=1)
    assert ran.err.startswith("error: there was not enough memory")
    assert not list(tmp_path.glob("study-results/chunks/*"))
