"""Schedules, and the estimators that scale them, at ages that are fractions of a year."""

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from estimators import Schedule, Status, get

ANCHOVY = {"linf_cm": 19, "k_per_yr": 1.1, "t0_yr": -0.15, "lw_a": 0.005, "lw_b": 3.1, "tmax_yr": 4}
MONTHS = np.arange(37) / 12


def test_rows_count_by_their_width():
    own = Schedule([0, 0.25, 1, 1.5], [8, 4, 2, 1])
    assert own.total(0, 2) == 8 * 0.25 + 4 * 0.75 + 2 * 0.5 + 1 * 0.5
    assert own.mean(0.125, 0.375) == 6
    assert own.total(1, 10) == 1 + 8.5
    assert -np.log(own.alive()) == pytest.approx([0, 2, 5, 6])
    with pytest.raises(ValueError, match="none left out"):
        Schedule([0.5, 2], [1, 1])


@given(st.lists(st.floats(0.1, 3), min_size=3, max_size=8), st.sampled_from([2, 4, 12]))
def test_dividing_the_years_of_a_schedule_changes_nothing(m, steps):
    years = Schedule(np.arange(len(m)), m)
    fine = Schedule(np.arange(len(m) * steps) / steps, np.repeat(m, steps))
    assert fine.total(1, 3) == pytest.approx(years.total(1, 2))
    assert fine.alive()[::steps] == pytest.approx(years.alive())
    assert fine.scaled_to_survival(6).m[::steps] == pytest.approx(years.scaled_to_survival(6).m)


def test_a_plus_group_is_weighted_by_the_fish_in_each_step():
    ages, m = np.arange(400) / 4, np.append([3, 2, 1.0], np.full(397, 0.5))
    alive = np.exp(-np.append(0, np.cumsum(m[:-1])) / 4)
    pooled = Schedule(ages[:4], m[:4]).plus_group(0.25)
    assert pooled.m == pytest.approx([3, np.average(m[1:], weights=alive[1:])])


def test_monthly_ages_are_scaled_on_their_own_rows():
    shape = get("lorenzen_1996")(MONTHS, **ANCHOVY).value
    found = get("scaled_to_mean", target=1.35)(MONTHS, **ANCHOVY)
    assert found.status == Status.OK
    assert found.value == pytest.approx(1.35 * shape / shape.mean())
    at_age = get("scaled_to_age", target=2, age=0.5)(MONTHS, **ANCHOVY).value
    assert at_age == pytest.approx(2 * shape / shape[6])
    over = get("scaled_to_mean", target=2, ages=(0.5, 1))(MONTHS, **ANCHOVY).value
    assert over[6:12].mean() == pytest.approx(2)


@pytest.mark.parametrize(("tmax", "life"), [(4, (1, 5)), (1.5, (0, 1.5))])
@pytest.mark.parametrize("weeks", [(0, 20), (60, 62), (0, 400)])
def test_a_survival_is_that_of_the_integral_whatever_the_ages_wanted(tmax, life, weeks):
    inputs, ages = ANCHOVY | {"tmax_yr": tmax}, np.arange(*weeks) / 52

    def shape(age):
        return 3 * (0.005 * (19 * -np.expm1(-1.1 * (age + 0.15))) ** 3.1) ** -0.288

    found = get("scaled_to_survival")(ages, 0.5 / 52, **inputs)
    expected = shape(ages + 0.5 / 52) * -np.log(0.015) / quad(shape, *life)[0]
    assert found.value == pytest.approx(expected, rel=1e-3)
    assert found.status == Status.OK


def test_a_first_age_of_one_is_kept_for_a_short_life_if_it_is_given():
    inputs, flat = ANCHOVY | {"tmax_yr": 1.5}, Schedule(MONTHS, np.ones(len(MONTHS)))
    for given_age, months in (({}, slice(0, 18)), ({"first_age": 1}, slice(12, 18))):
        member = cloudpickle.loads(cloudpickle.dumps(get("scaled_to_survival", **given_age)))
        for m in (member(MONTHS, **inputs).value, flat.scaled_to_survival(1.5, **given_age).m):
            assert np.exp(-m[months].sum() / 12) == pytest.approx(0.015)


def test_doubts_go_by_the_step():
    scaled = get("scaled_to_mean", target=1)
    assert "age 0 takes" in scaled([0, 1, 2, 3], **ANCHOVY).reason
    assert "near zero" in scaled(MONTHS, **ANCHOVY | {"t0_yr": -0.01}).reason
    assert "two steps" in scaled([0.5, 1], **ANCHOVY | {"tmax_yr": 0.9}).reason


def test_a_table_by_whole_age_holds_all_through_each_year():
    found = get("predation_first_year", table=[[1, 0.5]])([0, 0.5, 1, 1.5])
    assert found.value.tolist() == [1, 1, 0.5, 0.5]
