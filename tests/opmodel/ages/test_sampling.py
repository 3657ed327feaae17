import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit, minimize
from support import assert_mean, constant, shark, simulated

from opmodel import Observations, length_at_age
from opmodel.ages.sampler_kernel import find_cells
from opmodel.life_history.fits_kernel import fit_life_history

STEADY = shark(years=3, mortality=constant(0.3), recruitment={"sd": 0})


def test_oldest_age_follows_the_distribution_of_a_geometric_maximum():
    stock = STEADY | {"growth": {"length_sd_cm": 0}}
    oldest = simulated(4000, stock, sampling={"fish": 50}).observations["tmax_yr"]
    ages = np.arange(9, 22, 3)
    assert_mean(oldest[:, None] <= ages, (1 - np.exp(-0.3 * (ages + 1))) ** 50)


def test_fits_agree_with_general_optimisers():
    seen = simulated(5, shark(), sampling={"ageing_cv": 0.1}).observations
    for row, fish in enumerate(seen["fish"]):
        curve = curve_fit(length_at_age, fish.age, fish.length_cm, (300, 0.15, -1.5), xtol=1e-13)[0]
        np.testing.assert_allclose(
            [seen[n][row] for n in ("linf_cm", "k_per_yr", "t0_yr")], curve, 1e-4
        )

        def deviance(x, fish=fish):
            return np.logaddexp(0, (1 - 2 * fish.mature) * x[1] * (fish.age - x[0])).sum()

        assert seen["tmat_yr"][row] == pytest.approx(minimize(deviance, [4, 1]).x[0], 1e-4)
        slope = np.polyfit(np.log(fish.length_cm), np.log(fish.weight_g), 1)[0]
        assert seen["lw_b"][row] == pytest.approx(slope)
        assert seen["catch_at_age"][row].catch.sum() == 500


@given(linf=st.floats(10, 400), k=st.floats(0.03, 1.5), t0=st.floats(-3, -0.1))
def test_growth_is_recovered_from_exact_lengths(linf, k, t0):
    age = np.arange(12)[None]
    length = length_at_age(age, linf, k, t0)
    fit = fit_life_history(age, length, 0.01 * length**3, (age > 3) * 1.0)
    found = [fit[name][0] for name in ("linf_cm", "k_per_yr", "t0_yr", "lw_a", "tmat_yr")]
    np.testing.assert_allclose(found, [linf, k, t0, 0.01, 3.5], 1e-3)


def test_a_fit_without_support_is_missing():
    age = np.array([[1, 2, 3, 4], [1, 1, 2, 2]])
    fit = fit_life_history(age, 10.0 * age, 1.0 * age, np.zeros((2, 4)))
    assert np.isnan([fit["k_per_yr"], fit["tmat_yr"]]).all()


def test_measurement_errors_have_their_stated_size():
    stock = STEADY | {"growth": {"length_sd_cm": 0}, "temp_c": 15, "gsi": 0.1}
    seen = simulated(2000, stock, sampling={"fish": 3, "temp_sd_c": 2, "gsi_cv": 0.2}).observations
    ratio = np.array(
        [f.length_cm[0] / length_at_age(f.age[0], 310, 0.13, -1.77) for f in seen["fish"]]
    )
    for values, mean, sd in ((ratio, 1, 0.08), (seen["temp_c"], 15, 2), (seen["gsi"], 0.1, 0.02)):
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, sd**2)


def test_ageing_error_spreads_ages_about_the_true_ones():
    true, read = (
        simulated(1, STEADY, sampling={"fish": 20_000, "ageing_cv": cv}).observations["fish"][0].age
        for cv in (0, 0.2)
    )
    assert_mean(read[true == 10], 10)
    assert_mean((read[true == 10] - 10) ** 2, 4 + 1 / 12)


def test_a_catch_sample_follows_the_catch_over_its_years():
    world = simulated(
        1,
        shark(fishing={"f_per_yr": 0.1}),
        sampling={"fish": 50_000, "source": "catch", "years": 3},
    )
    catch = world.population.catch()[0, -3:].sum(axis=0)
    assert_mean(
        world.observations["fish"][0].age[:, None] == np.arange(10), catch[:10] / catch.sum()
    )


def test_known_parameters_are_observations_with_no_error():
    seen = simulated(2, shark(), sampling={"known_parameters": True}).observations
    assert [seen[name][1] for name in ("tmax_yr", "k_per_yr", "tmat_yr")] == [16, 0.13, 5]


def test_constant_truth_is_survival_or_abundance_weighted():
    stock = shark(recruitment={"sd": 0}, growth={"length_sd_cm": 0})
    by_survival = simulated(1, stock)
    numbers, m = by_survival.population.numbers[0, -1], by_survival.m_at_age
    assert by_survival.constant(m)[0] == pytest.approx(np.log(numbers[1] / numbers[17]) / 16)
    by_numbers = simulated(1, stock, truth={"weighting": "abundance"})
    assert by_numbers.constant(m)[0] == pytest.approx(np.average(m[0], weights=numbers[1:17]))


def test_observations_cannot_be_changed():
    seen = Observations([1, 2], linf_cm=50, k_per_yr=0.2, t0_yr=-1)
    for name in ("linf_cm", "length_cm"):
        with pytest.raises(ValueError, match="read-only"):
            seen[name][0] = 1


@pytest.mark.parametrize("ending", [{}, {"last_age": 6, "plus_group": True}])
def test_the_survey_is_aged_with_the_same_error_as_the_fish(ending):
    sampling = {"fish": 2000, "ageing_cv": 0.3, "survey_years": 1}
    seen = simulated(100, STEADY | ending, sampling=sampling).observations
    last = int(seen["survey"][0].age[-1])
    of_fish = [np.bincount(np.minimum(f.age, last).astype(int))[:7] for f in seen["fish"]]
    assert_mean([one.index[0, :7] for one in seen["survey"]] - np.array(of_fish), 0)
    assert_mean([one.index.sum() for one in seen["survey"]], 2000)


def test_the_sample_and_the_survey_are_taken_through_their_selectivity():
    gear = {"age50_yr": 3, "age95_yr": 5}
    sampling = {"fish": 1000, "selectivity": gear, "survey_years": 1}
    stock = STEADY | {"growth": {"length_sd_cm": 0}}
    seen, age = simulated(50, stock, sampling=sampling).observations, np.arange(200)
    share = np.exp(-0.3 * age) / (1 + 19 ** ((3 - age) / 2))
    expected = 1000 * share[:8] / share.sum()
    assert_mean([np.bincount(fish.age.astype(int))[:8] for fish in seen["fish"]], expected)
    assert_mean([survey.index[0, :8] for survey in seen["survey"]], expected)


@pytest.mark.parametrize("cells", [1, 2, 33, 34, 1000])
def test_each_fish_falls_in_the_cell_that_numpy_finds(cells):
    rng = np.random.default_rng(1)
    edges, draws = np.sort(rng.normal(size=(2, cells)).round(1)), rng.normal(size=(2, 500)).round(1)
    found = [np.searchsorted(own[:-1], fish) for own, fish in zip(edges, draws, strict=True)]
    np.testing.assert_array_equal(find_cells(np.stack([draws] * 2, axis=2)[..., 0], edges), found)
