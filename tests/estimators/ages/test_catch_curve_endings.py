"""Plus groups, cuts and blanks, and the checks that give a catch curve a caution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import binom, geom

from estimators import Status, get
from estimators.ages.z_effort import intercept_of_z
from opmodel import CatchAtAge, Survey

AGES, CATCH = np.arange(2.0, 8), np.array([210.0, 131, 102, 55, 47, 88])
BLANK = np.where(AGES == 4, np.nan, CATCH)
STEADY = [640, 320, 160, 80, 40, 20, 10, 5, 3, 1]


def fitted(catch, name="chapman_robson", ages=None, record=(), **options):
    ages = np.arange(len(catch)) if ages is None else ages
    return get(name, **options)(catch_at_age=CatchAtAge(ages, catch, **dict(record)))


@pytest.mark.parametrize(
    ("catch", "plus_group", "last_age"), [(CATCH, 7, None), (CATCH, 7, 6), (BLANK, 7, None)]
)
@pytest.mark.parametrize("name", ["chapman_robson", "poisson_glm"])
def test_against_a_plain_numerical_likelihood(catch, plus_group, last_age, name):
    used = np.isfinite(catch) & (np.arange(2, 8) <= (last_age or 7))

    def chances(z):
        life = geom(1 - np.exp(-z), loc=-1)
        every = np.append(life.pmf(np.arange(5)), life.sf(4))
        return every[used] / every[used].sum()

    def minus_log(z, counts=catch[used]):
        return -counts @ np.log(chances(z))

    z = minimize_scalar(minus_log, bounds=(0.01, 3), options={"xatol": 1e-10}).x
    expected = catch[used].sum() * chances(z)
    curvature = np.diff([minus_log(z + step, expected) for step in (-1e-4, 0, 1e-4)], 2)[0] / 1e-8
    pearson = np.sum((catch[used] - expected) ** 2 / expected) / (used.sum() - 2)
    scale = max(1, pearson) if name == "poisson_glm" else 1
    found = fitted(catch, name, AGES, {"plus_group": plus_group}, last_age=last_age)
    assert (found.value, found.se) == pytest.approx((z, np.sqrt(scale / curvature)), rel=1e-5)


def test_the_bias_correction_removes_the_exact_bias_of_a_small_sample():
    """With ages 0, 1 and 2+, the mean over every likely sample of 40 fish can be summed."""
    survival, sums = np.exp(-0.7), np.zeros(2)
    for first, second in np.ndindex(41, 41):
        chance = binom.pmf(first, 40, 1 - survival) * binom.pmf(second, 40 - first, 1 - survival)
        if chance > 1e-5:
            catch = CatchAtAge([0, 1, 2], [first, second, 40 - first - second], plus_group=2)
            both = [
                get(name).function(catch, first_age=0).value
                for name in ("chapman_robson", "chapman_robson_bias_corrected")
            ]
            # Samples that do not fall with age are refused, so compare with the plain formula.
            plain = np.log1p((first + second) / (80 - 2 * first - second))
            if np.isfinite(both[0]):
                assert both[0] == pytest.approx(plain)
            sums += chance * np.array([plain - 0.7, np.nan_to_num(both[0] - both[1])])
    assert sums[1] == pytest.approx(sums[0], rel=0.1)


@given(z=st.floats(0.1, 1.2), plus=st.integers(3, 8), cut=st.booleans())
def test_exact_catches_give_z_however_they_end(z, plus, cut):
    catch = np.rint(1e9 * np.exp(-z * np.arange(300)))
    options = {"last_age": plus} if cut else {"record": {"plus_group": plus}}
    for name in ("regression", "heincke", "chapman_robson_smith"):
        assert fitted(catch, name, **options).value == pytest.approx(z, rel=1e-4)


def test_a_table_that_stops_while_common_is_taken_as_cut_off():
    catch = [1000, 819, 670, 549, 449, 368, 301]
    guessed = fitted(catch)
    assert (guessed.status, guessed.value) == (Status.CAUTION, pytest.approx(0.2, abs=1e-3))
    assert "Z is 0.371" in guessed.reason
    for answer in ({"last_age": 6}, {"older_fish": "unknown"}):
        assert (fitted(catch, **answer).status, fitted(catch, **answer).value) == (0, guessed.value)
    assert fitted(catch, older_fish="none").value == pytest.approx(0.371, abs=1e-3)
    assert fitted(catch, "regression").status == Status.OK


@pytest.mark.parametrize(
    ("catch", "name", "words"),
    [
        ([1000, 819, 670, 549, 449, 368, 301, 1360], "heincke", "(`plus_group=7`), Z is 0.200"),
        ([100.0, 67.0, 44.9, 30.1, 20.2, 41.1], "regression", "(`plus_group=5`), Z is 0.400"),
        ([64, 32, 16, 8, 4, 2, 1, *[0] * 30, 1], "regression", "rest; without it, Z is 0.693"),
        ([640, 320, 160, 8, 40, 20, 10, 5], "regression", "age 3 is far from the rest"),
        ([640, 320, 0, 80, 40, 20, 10, 5], "chapman_robson", "age 2 is far from the rest"),
        ([900, 50, 20, 10, 300, 400, 200, 20, 4, 1], "regression", "far from a steady fall"),
        ([9000, 6000, 1500, 1400, 200, 150, 20, 5, 1], "chapman_robson", "SE is too small"),
        ([400, 260, 150, 80, 55, 30], "chapman_robson", "(`older_fish='unknown'`), Z is 0.5"),
        ([12, 6, 3, 1], "poisson_glm", "fewer than 30 fish"),
        ([300, 1], "regression", "only two ages"),
        ([64.5, 32.1, 16.3, 8.2], "weighted_regression", "depend on their unit"),
    ],
)
def test_a_failed_check_is_a_caution(catch, name, words):
    found = fitted(catch, name)
    assert found.status == Status.CAUTION
    assert words in found.reason


def test_whole_numbers_that_are_not_fish_have_no_sound_se():
    assert fitted(STEADY).status == Status.OK
    assert "not counts" in fitted(STEADY, record={"counted": False}).reason
    assert fitted(STEADY, "regression", record={"counted": False}).status == Status.OK


EFFORT = np.array([1.0, 3, 2, 6, 1, 4, 2, 5])
Z = 0.2 + 0.15 * EFFORT


def numbers_at_start():
    numbers = [1000 * np.exp(-0.35 * np.arange(60))]
    for z in Z[:-1]:
        numbers.append(np.append(1000, numbers[-1][:-1] * np.exp(-z)))
    return np.array(numbers)


@pytest.mark.parametrize(
    ("share_alive", "timing"),
    [(np.exp(-0.7 * Z), {"time_of_year": 0.7}), (-np.expm1(-Z) / Z, {"year_round": True})],
)
def test_z_on_effort_allows_for_when_the_index_is_taken(share_alive, timing):
    index = numbers_at_start() * share_alive[:, None]
    survey = Survey(np.arange(60), index, EFFORT, plus_group=5, **timing)
    assert get("z_on_effort")(survey=survey).value == pytest.approx(0.2, rel=1e-6)


def test_one_wild_z_is_a_caution():
    wobble = np.array([1, -1, 0, 2, -2, 1, 0, -1]) / 100
    assert not intercept_of_z(EFFORT, Z + wobble).reason
    assert "without it, M is 0.200" in intercept_of_z(EFFORT, np.append(9, Z[1:])).reason


def test_a_peak_tied_between_distant_ages_is_a_caution_until_one_is_chosen():
    catch = [40, 31, 40, 22, 15, 9, 6, 3, 1]
    guessed, chosen = fitted(catch), fitted(catch, first_age=0)
    assert "tied between ages 0, 2" in guessed.reason
    assert (chosen.status, chosen.value) == (Status.OK, guessed.value)
    assert fitted([40, 40, 31, 22, 15, 9, 6, 3, 1]).status == Status.OK


@pytest.mark.parametrize(
    ("catch", "name"), [([3279.9, 2280, 36.1], "regression"), ([2, 1], "heincke")]
)
def test_an_interval_that_reaches_zero_is_a_caution(catch, name):
    result = fitted(catch, name)
    assert result.lower < 0 < result.value
    assert result.status == Status.CAUTION
    assert "interval reaches 0" in result.reason
