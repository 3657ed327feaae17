import numpy as np
import pandas as pd
import pytest
from support import REFERENCE_VALUES

from estimators import Status, get
from opmodel.observed.observations import SCALAR_INPUTS


def test_every_formula_agrees_with_a_peer():
    stocks = pd.read_csv(REFERENCE_VALUES / "life_history_stocks.csv")
    rows = pd.read_csv(REFERENCE_VALUES / "life_history_values.csv").merge(stocks, on="case")
    assert rows["estimator"].nunique() == 50
    for row in rows.to_dict("records"):
        options = {"p_survive": row["p_survive"]} if row["estimator"] == "quinn_deriso_1999" else {}
        inputs = {name: row[name] for name in SCALAR_INPUTS if name in row}
        ages = [] if np.isnan(row["age"]) else [row["age"]]
        found = get(row["estimator"], **options)(ages, **inputs).value
        assert np.ravel(found)[0] == pytest.approx(row["M"], rel=1e-6), row


def test_estimators_that_no_peer_has():
    assert get("rugolo_1998")(tmax_yr=6).value == 0.5  # SEDAR 27, Table 1
    # Maunder et al. (2023) give McGurk's rate per year as 3.07 W^-0.397.
    assert get("mcgurk_1987")([1], weight_g=[500]).value[0] == pytest.approx(
        3.07 * 100**-0.397, 1e-3
    )
    # SEDAR 20, Table 2, age 0: the weight is the one at which Lorenzen's ocean curve gives 1.257.
    grams = (1.257 / 3.69) ** (-1 / 0.305)
    assert get("boudreau_dickie_1989")([0], weight_g=[grams]).value[0] == pytest.approx(
        1.173, abs=0.002
    )


def test_published_prediction_interval():
    result = get("hamel_cope_2022")(tmax_yr=10)
    assert (result.lower, result.upper) == pytest.approx((0.54 / 1.836, 0.54 * 1.836), 1e-3)


def test_missing_inputs_are_named():
    result = get("lorenzen_1996")([1], linf_cm=50, k_per_yr=0.2)
    assert (result.status, result.reason) == (Status.MISSING_INPUT, "needs t0_yr, lw_a, lw_b")
