"""The cohort models on real data, against fishmethods and against a separate implementation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from estimators import CohortModel, Status, fit_cohorts, fit_shedding
from opmodel import Recoveries, TagReturns


def values(reference, key, file="tag_return_values_2.json"):
    return json.loads((reference / "reference" / file).read_text(encoding="utf-8"))[key]


def sample(reference, name):
    return pd.read_csv(reference / f"data/samples/{name}.csv")


def striped_bass(reference):
    out, back = (sample(reference, f"striped_bass_{name}") for name in ("releases", "recoveries"))
    recoveries = Recoveries(
        back["release_year"] - 1991,
        back["year"] - 1991,
        back["recovered"],
        0,
        back["fate"] == "released",
    )
    return TagReturns(
        release_step=out["year"] - 1991,
        released=out["released"],
        recoveries=recoveries,
        steps=13,
        fates=("harvested", "released"),
        first_year=1991,
    )


def assert_rates(fit, rates, estimates, errors, atol, rtol):
    """The references' standard errors are not widened for overdispersion."""
    np.testing.assert_allclose([rate.value for rate in rates], estimates, atol=atol)
    np.testing.assert_allclose([rate.se / fit.check.widening for rate in rates], errors, rtol)


def manual_example(reference):
    """The peer's fit of its manual's example, which is kept in another file and layout."""
    fits = values(reference, "fits", "tag_return_values.json")
    (tight,) = [fit["tight"] for fit in fits if fit["peer_function"] == "irm_cr"]
    by_part = {
        part: {key: tight[key][part] for key in ("M", "F", "FA")} for part in ("estimate", "SE")
    }
    return tight | by_part


@pytest.mark.parametrize("number", range(4))
def test_catch_and_release_agrees_with_fishmethods(reference, number):
    case = values(reference, "catch_and_release")["fits"][number]
    reporting = {fate: case[f"reporting_{fate}"] for fate in ("harvested", "released")}
    model = CohortModel(f_from=case["F_from"], m_from=case["M_from"], reporting=reporting)
    fit = fit_cohorts(striped_bass(reference), model)
    theirs = case.get("tight") or manual_example(reference)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-5)
    found = {
        "M": fit.m_by_class,
        "F": [rate for rate in fit.f if rate.fate == "harvested"],
        "FA": [rate for rate in fit.f if rate.fate == "released"],
    }
    for key, rates in found.items():
        assert_rates(fit, rates, theirs["estimate"][key], theirs["SE"][key], 1e-4, 1e-3)


def yellowfin(reference):
    """Groups by length alone, let go in the middle of one quarter and followed for 28."""
    out, back = (sample(reference, f"yellowfin_{name}") for name in ("releases", "recoveries"))
    released = out.groupby("length_cm")["released"].sum()
    liberty = 4 * (back["year"] - back["release_year"]) + back["quarter"] - back["release_quarter"]
    group = released.index.get_indexer(back["release_length_cm"])
    return TagReturns(
        release_step=np.zeros(len(released)),
        released=released,
        recoveries=Recoveries(group, liberty, back["recovered"]),
        steps=28,
        steps_per_year=4,
        elapsed=0.5,
        length_cm=released.index,
    )


@pytest.mark.parametrize("number", range(5))
def test_m_by_size_of_yellowfin(reference, number):
    case = values(reference, "ours_size_specific")["fits"][number]
    model = CohortModel(
        fishing="constant",
        mixing_steps=int("F_first_step" in case["estimate"]),
        length_edges_cm=case["class_edges_cm"],
        linf_cm=142.7,
        k_per_yr=0.528,
        reporting=case["reporting"],
    )
    fit = fit_cohorts(yellowfin(reference), model)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    assert fit.starts_agreeing == case["starts_agreeing_of_3"]
    if "SE" not in case:
        assert (fit.status, fit.reason) == (Status.AT_BOUND, "M (50 to 60 cm) ended on a bound")
        assert [rate.at_bound for rate in fit.m_by_class] == [False, False, True, False, False]
        return
    assert "does not fit" in fit.reason
    found = {
        "M": fit.m_by_class,
        "F": [rate for rate in fit.f if not rate.mixing_step],
        "F_first_step": [rate for rate in fit.f if rate.mixing_step],
    }
    for key, estimates in case["estimate"].items():
        assert_rates(fit, found[key], estimates, case["SE"][key], 1e-4, 1e-3)


def test_shedding_by_kelp_bass(reference):
    theirs, fish = values(reference, "ours_double_tags"), sample(reference, "kelp_bass_double_tags")
    fish = fish.dropna(subset=["recapture_date", "tags_at_recapture"])
    days = pd.to_datetime(fish["recapture_date"]) - pd.to_datetime(fish["release_date"])
    years = days.dt.days / 365.25
    back = Recoveries(0, years // 1, 1, tags_left=fish["tags_at_recapture"], at_liberty_yr=years)
    data = TagReturns(release_step=[0], released=None, recoveries=back, steps=9, tag_type="double")
    held = fit_shedding(data, kept_at_first=theirs["kept_at_first"])
    assert (held.fish, held.with_two) == (theirs["n"], theirs["with_two"])
    assert held.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-6)
    rate, se = theirs["shedding_per_yr"], theirs["shedding_SE"]
    assert_rates(held, [held.shedding_per_yr], rate, se, 1e-6, 1e-4)

    # The reference has the share kept on its bound of 1, but the likelihood is higher just inside.
    def objective(x):
        lasting = x[0] * np.exp(-x[1] * years)
        both = lasting / (2 - lasting)
        return -np.log(np.where(fish["tags_at_recapture"] == 2, both, 1 - both)).sum()

    plain = minimize(objective, [0.9, 0.1], bounds=[(0.1, 1), (0.01, 5)], tol=1e-13)
    free = fit_shedding(data)
    assert free.log_likelihood == pytest.approx(-plain.fun, abs=1e-7)
    assert free.log_likelihood > held.log_likelihood + 0.02
    np.testing.assert_allclose(
        [free.kept_at_first.value, free.shedding_per_yr.value], plain.x, 1e-4
    )
