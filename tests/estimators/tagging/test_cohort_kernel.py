"""The cohort kernel against a plain twin, which follows each group through small steps of time."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import CohortModel
from estimators.tagging.cohort import model_kernel
from estimators.tagging.cohort.fit import expected_returns
from estimators.tagging.cohort.model import resolve_assumptions
from estimators.tagging.cohort.structure import lay_out
from estimators.tagging.cohort.timeline import DAY
from opmodel import Batches, Recoveries, TagReturns

FATES = ("harvested", "released")


def plain_chance(rates, start, earliest, latest, channel, shedding, cuts):
    """The chance that a fish let go at ``start`` is reported by a channel between two times.

    ``rates(t)`` gives M, the hazards and the reporting rates, which change only at the cuts.
    """
    times = sorted({start, earliest, latest, *cuts})
    alive, total = 1.0, 0.0
    for a, b in pairwise(times):
        if a < start or b > latest:
            continue
        m, hazards, reporting = rates((a + b) / 2)
        z = m + shedding + hazards.sum()
        if a >= earliest:
            total += alive * hazards[channel] / z * (1 - np.exp(-z * (b - a))) * reporting[channel]
        alive *= np.exp(-z * (b - a))
    return total


def made_up(rng):
    """Six half-years of every type of tag, two fleets, both fates, and some dated returns."""
    group = rng.integers(3, size=25)
    step = rng.integers(group, 6)
    elapsed = rng.random(3) * 0.9
    liberty = (np.maximum(step + 0.98 * rng.random(25) - group - elapsed[group], 0)) / 2
    fleet = rng.integers(2, size=25)
    dated = (fleet == 1) & (rng.random(25) < 0.5)
    back = Recoveries(
        group,
        step,
        rng.integers(1, 5, 25),
        fleet,
        rng.integers(2, size=25),
        rng.integers(3, size=25) * (group == 2),
        np.where(dated, liberty, np.nan),
    )
    return TagReturns(
        release_step=[0, 1, 2],
        released=[200, 150.5, 300],
        recoveries=back,
        steps=6,
        steps_per_year=2,
        elapsed=elapsed,
        age=[1, 2, 1],
        tag_type=["standard", "high_reward", "double"],
        tag_survival=[0.9, 0.8, 1],
        fleets=("nets", "lines"),
        fates=FATES,
    )


MODEL = CohortModel(seasons={"nets": (0.96, 0.7)}, age_edges=[3], m_from=[3], mixing_steps=1)


def plain_objective(data, structure, values):
    named = {}
    for rate, value in zip(structure.parameters, values, strict=True):
        named[rate.name, rate.period, rate.size_class, rate.fleet, rate.fate] = value
    f = {
        (rate.mixing_step, rate.period, rate.size_class, rate.fleet, rate.fate): values[first]
        * (values[second] if second >= 0 else 1)
        for rate, first, second in structure.fishing
    }
    kept, shedding = (named[name, "", "", "", ""] for name in ("kept_at_first", "shedding_per_yr"))
    channels = [(fleet, fate) for fleet in data.fleets for fate in FATES]
    cuts = [year + part for year in range(3) for part in (0, 0.5, 0.7, 0.96)]

    def chance(group, earliest, latest, channel, left):
        def rates(time):
            year = int(time)
            age = int(data.age[group]) + year - group // 2
            block, period = "age 3+" if age > 2 else "under age 3", "3" if year == 2 else "1-2"
            when = int(2 * time) == group, str(year + 1), "age 3+" if age > 2 else f"age {age}"
            nets = not 0.7 <= time % 1 < 0.96
            pace = {"nets": nets / 0.74, "lines": 1}
            hazards = [pace[own[0]] and pace[own[0]] * f[*when, *own] for own in channels]
            reporting = [1 if group == 1 else named["reporting", "", "", *own] for own in channels]
            return named["M", period, block, "", ""], np.array(hazards), reporting

        start = (group + data.elapsed[group]) / 2
        one, both = (
            data.tag_survival[group]
            * kept**tags
            * plain_chance(rates, start, earliest, latest, channel, tags * shedding, cuts)
            for tags in (1, 2)
        )
        return one if group < 2 else (2 * one - both, 2 * (one - both), both)[left]

    total = 0.0
    for group, step, count, fleet, fate, left, liberty in zip(*data.recoveries, strict=True):
        time = (group + data.elapsed[group]) / 2 + liberty
        span = (step / 2, step / 2 + 0.5) if np.isnan(time) else (time, time + DAY)
        total -= count * np.log(chance(group, *span, 2 * fleet + fate, left))
    for group in range(3):
        seen = sum(chance(group, 0, 3, channel, 0) for channel in range(4))
        total -= (data.released[group] - data.returned[group]) * np.log(1 - seen)
    return total


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_likelihood_and_its_gradient(seed):
    rng = np.random.default_rng(seed)
    data = made_up(rng)
    structure = lay_out(resolve_assumptions(data, MODEL))
    problem, size = structure.problem, len(structure.parameters)
    values, gradient = rng.uniform(0.05, 0.95, size), np.empty(size)
    value = model_kernel.evaluate(values, problem, gradient, False)
    assert value == pytest.approx(plain_objective(data, structure, values), rel=1e-9)
    for own in (problem, problem._replace(conditional=True)):
        x, spare = rng.uniform(0.3, 1, size), np.empty(size)
        model_kernel.evaluate(x, own, gradient, True)
        ends = [
            [model_kernel.evaluate(x + h, own, spare, True) for h in side * np.eye(size)]
            for side in (1e-5, -1e-5)
        ]
        np.testing.assert_allclose(gradient, np.subtract(*ends) / 2e-5, 1e-5, 1e-6)


def chances(data, model, rate_of):
    """``[group, step, channel]``: the chance of return, with each rate given by its labels."""
    structure = lay_out(resolve_assumptions(data, model))
    values = np.ones(len(structure.parameters))
    for at in structure.positions("M"):
        values[at] = rate_of(structure.parameters[at])
    for selectivities in (False, True):
        for rate, first, second in structure.fishing:
            if second < 0:
                values[first] = rate_of(rate)
            elif selectivities:
                values[second] = rate_of(rate) / values[first]
    model_kernel.evaluate(values, structure.problem, np.empty(len(values)), False)
    return expected_returns(structure, values)[..., 0] / data.released[:, None, None]


# The values of the next two tests are from a separate implementation (tag_return_values_2.json),
# and for the seasons they agreed with a million fish drawn one by one.
@pytest.mark.parametrize(
    ("seasons", "first_year"),
    [
        ([(0, 0.25), (0.25, 0.75)], [0.202499595621, 0.0608807709859]),
        ([(0, 0.5), (0.25, 0.75)], [0.193641585499, 0.0635283098781]),
        ([(0, 1), (0, 1)], [0.172599324414, 0.0719163851727]),
        # Two pulses, from theory.
        ([(0, 0), (0.5, 0.5)], [0.8 * -np.expm1(-0.3), 0.5 * np.exp(-0.4) * -np.expm1(-0.2)]),
    ],
)
def test_seasons(seasons, first_year):
    back = Recoveries(0, 0, 1, [0, 1])
    data = TagReturns(release_step=[0], released=100, recoveries=back, steps=3, fleets=("a", "b"))
    model = CohortModel(
        seasons=dict(zip("ab", seasons, strict=True)), reporting={"a": 0.8, "b": 0.5}
    )
    found = chances(data, model, lambda rate: {"": 0.2, "a": 0.3, "b": 0.2}[rate.fleet])
    pulses = seasons[0] == (0, 0)
    expected = np.outer(np.exp(-0.7 * np.arange(3)), first_year)
    np.testing.assert_allclose(found[0], expected, 1e-6 if pulses else 1e-10)


def test_m_and_selectivity_by_age():
    m = {"under age 2": 0.6, "age 2": 0.3, "age 3+": 0.15}
    selectivity = {"age 1": (0.2, 1), "age 2": (0.6, 1), "age 3+": (1, 0.5)}
    f = {"1": (0.3, 0.1), "2": (0.4, 0.1), "3": (0.2, 0.15)}

    def rate_of(rate):
        if rate.name == "M":
            return m[rate.size_class]
        fate = FATES.index(rate.fate)
        return f[rate.period][fate] * selectivity[rate.size_class][fate]

    back = Recoveries(2, 0, 1, fate=[0, 1])
    data = TagReturns(
        release_step=[0] * 3, released=9, recoveries=back, steps=3, age=[1, 2, 3], fates=FATES
    )
    model = CohortModel(
        age_edges=[2, 3],
        reporting={"harvested": 0.5, "released": 0.4},
        tag_survival=0.9,
        shedding_per_yr=0.05,
    )
    expected = [
        [
            0.0185047311259,
            0.0246729748345,
            0.0347052374725,
            0.0115684124908,
            0.0159856764452,
            0.00479570293357,
        ],
        [
            0.0600953398705,
            0.0267090399425,
            0.0704920155379,
            0.00704920155379,
            0.0199193794411,
            0.00597581383234,
        ],
        [
            0.103839591998,
            0.013845278933,
            0.0763630888066,
            0.00763630888066,
            0.0215784061447,
            0.0064735218434,
        ],
    ]
    np.testing.assert_allclose(chances(data, model, rate_of).reshape(3, 6), expected, 1e-10)


def test_batches_are_a_mixture_of_their_times_of_release():
    def at(**times):
        data = TagReturns(
            release_step=[0], released=9, recoveries=Recoveries(0, 1, 1), steps=3, **times
        )
        return chances(data, CohortModel(reporting=0.5), lambda _: 0.4)

    mixed = at(batches=Batches([0, 0], [0.1, 0.8], [0.25, 0.75]))
    np.testing.assert_allclose(mixed, 0.25 * at(elapsed=0.1) + 0.75 * at(elapsed=0.8))
