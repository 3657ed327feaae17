import pytest

from opmodel import Observations
from studies.io.unit_checks import suspicions


@pytest.mark.parametrize(
    ("inputs", "doubted"),
    [
        ({"linf_cm": 100, "k_per_yr": 0.2, "lw_a": 0.01, "lw_b": 3}, set()),
        ({"linf_cm": 100, "lw_a": 1e-5, "lw_b": 3}, {"lw_a"}),
        ({"lw_a": 1e-5, "lw_b": 3}, {"lw_a"}),
        ({"linf_cm": 100, "winf_g": 10}, {"winf_g", "linf_cm"}),
        ({"linf_cm": 1000, "k_per_yr": 0.2, "tmax_yr": 20}, {"linf_cm"}),
        ({"tmat_yr": 30, "tmax_yr": 8}, {"tmat_yr"}),
    ],
)
def test_a_sign_names_the_inputs_that_it_concerns(inputs, doubted):
    assert {name for sign in suspicions(Observations(**inputs)) for name in sign.inputs} == doubted
