"""Records and results show themselves briefly, and fits give their verdicts as messages."""

import dataclasses
import re
from functools import cache
from pathlib import Path

import numpy as np
import public_api
import pytest

import estimators
import opmodel
from estimators import Estimate, Status
from estimators.evaluation import sharing
from opmodel import Message
from opmodel.core.reprs import LONGEST_REPR, short_repr
from opmodel.observed.observations import RECORDS

LENGTHS, MEANS = opmodel.LengthFrequencies.example(), opmodel.MeanLengths.example()
TAGS, RETURNS = opmodel.TagData.example(), opmodel.TagReturns.example()


@cache
def world(steps_per_year=1):
    stock = {"species": "gulf-menhaden", "steps_per_year": steps_per_year}
    return opmodel.simulate(opmodel.Scenario(stock=stock), opmodel.Streams(1, range(20)))


#: For each class: how to make one, and something that its repr must say.
FITS = {
    "AssessmentFit": (lambda: estimators.fit_assessment(opmodel.AssessmentData.example()), "m=0.2"),
    "BeyerFit": (lambda: estimators.fit_beyer(LENGTHS, 100, 0.2), "status=CAUTION"),
    "CohortFit": (lambda: estimators.fit_cohorts(RETURNS), "quantity='M', m=0.2"),
    "EffortFit": (lambda: estimators.fit_mean_lengths_with_effort(MEANS, 100, 0.2), "value=0."),
    "ElefanFit": (lambda: estimators.fit_elefan(LENGTHS, linf_cm=100), "linf_cm=100, k_per_yr=0."),
    "Estimate": (lambda: estimators.get("hamel_cope_2022")(tmax_yr=18), "(value=0.3, lower="),
    "LengthCurveFit": (lambda: estimators.fit_length_catch_curve(LENGTHS, 100, 0.2), "se=0."),
    "MeanLengthFit": (lambda: estimators.fit_mean_lengths(MEANS, 100, 0.2), "'changes': 2"),
    "MixtureFit": (lambda: estimators.fit_mixture(LENGTHS, ages=6), "ages=6"),
    "RandomEffectsFit": (lambda: estimators.fit_tags(TAGS, method="random-effects"), "cohort_sd="),
    "RatesFit": (
        lambda: estimators.fit_instantaneous_rates([1e4] * 5, TAGS.recoveries[:, 0, :, 0], 0.5),
        "status=OK",
    ),
    "SheddingFit": (lambda: estimators.fit_shedding(RETURNS), "kept_at_first=1"),
    "TagFit": (lambda: estimators.fit_tags(TAGS), "method='fixed', m=0."),
    "VpaFit": (lambda: estimators.fit_vpa(opmodel.FoodWebData.example(), "msvpa"), "'herring'"),
    "WetherallFit": (lambda: estimators.fit_powell_wetherall(LENGTHS), "z_over_k="),
}
OTHERS = {
    "DetailedPopulation": (lambda: world(4).population, "numbers=<20 x "),
    "Estimates": (lambda: estimators.get("jensen_1996_k").apply(world().observations), "'ok': 20"),
    "Estimator": (lambda: estimators.get("regression", first_age=2), "{'first_age': 2}"),
    "Observations": (lambda: world().observations, "size=20"),
    "Population": (lambda: world().population, "numbers=<20 x "),
    "Schedule": (lambda: estimators.Schedule([1, 2, 3], [4, 2, 1]), "m=[4, 2, 1], ages='1 to 3'"),
    "Simulation": (world, "replicates=20"),
} | {kind.__name__: (kind.example, "=") for kind in RECORDS.values()}


@cache
def instance(name):
    return (FITS | OTHERS)[name][0]()


def parts_of(thing):
    """Our objects among the public attributes of one, but for settings and a kernel's arrays."""
    names = {*public_api.attributes(type(thing)), *public_api.members(type(thing))}
    for value in (getattr(thing, name) for name in names):
        if isinstance(value, dict):
            value = tuple(value.values())
        for part in value if type(value) is tuple else [value]:
            home = type(part).__module__
            is_exempt = hasattr(part, "model_dump") or home.endswith("_kernel")
            if home.startswith(("opmodel", "estimators")) and not is_exempt:
                yield part


@pytest.mark.parametrize("name", FITS | OTHERS)
def test_a_repr_is_short_and_says_what_matters(name):
    text = repr(instance(name))
    assert text.startswith(f"{name}(")
    assert (FITS | OTHERS)[name][1] in text
    for part in (instance(name), *parts_of(instance(name))):
        assert len(repr(part)) <= LONGEST_REPR
        assert "array(" not in repr(part)


def test_every_exported_dataclass_that_holds_arrays_has_a_short_repr():
    holding_arrays = [
        kind
        for kind in public_api.exported().values()
        if public_api._is_ours(kind) and dataclasses.is_dataclass(kind)
        if any(re.search("ndarray|NDArray|Any", str(f.type)) for f in dataclasses.fields(kind))
    ]
    assert {opmodel.Series, estimators.TagParameters} < set(holding_arrays)
    ours = [kind for kind in holding_arrays if not kind.__module__.startswith("studies")]
    assert [kind for kind in ours if kind.__repr__.__module__ != short_repr.__module__] == []


def test_a_repr_leaves_out_what_is_blank_and_stops_at_its_limit():
    assert repr(Estimate(status=Status.AT_BOUND)) == "Estimate(status=AT_BOUND)"
    assert repr(Estimate(np.ones(9), 12345.6)) == "Estimate(value=<9>, se=12346, status=OK)"
    wordy = short_repr()(dataclasses.make_dataclass("Wordy", "abcd"))(*["x" * 1000] * 4)
    assert repr(wordy) == f"Wordy(a='{'x' * 157}...', b='{'x' * 157}...', ...)"


def test_options_with_the_same_repr_do_not_share_a_fit():
    @estimators.estimator(results={"m": opmodel.Target()})
    def scheduled(tmax_yr, *, schedule):
        return {"m": schedule.m.mean()}

    schedules = [estimators.Schedule(range(9), np.full(9, m)) for m in (0.25, 0.5)]
    assert repr(schedules[0]) == repr(schedules[1])
    stock = opmodel.Observations(tmax_yr=10)
    with sharing():
        values = [scheduled.configure(schedule=s).apply(stock)[0].value for s in schedules]
    assert values == [0.25, 0.5]


@pytest.mark.parametrize("name", FITS)
def test_every_fit_gives_its_reasons_as_cautions(name):
    fit = instance(name)
    reason = getattr(fit, "verdict", fit).reason
    cautions = [message.text for message in fit.messages if message.level == "caution"]
    assert " | ".join(cautions).endswith(reason)
    assert bool(cautions) == bool(reason)


def test_messages_are_cautions_then_notes_and_name_their_setting():
    undated = opmodel.LengthFrequencies(edges_cm=LENGTHS.edges_cm, count=LENGTHS.count.sum(axis=0))
    fit = estimators.fit_beyer(undated, 100, 0.2, last_cm=80)
    first, *notes = fit.messages
    assert (first.level, first.setting) == ("caution", "f_per_yr")
    assert notes == [Message(note) for note in fit.notes] != []


def test_a_failure_is_one_caution_and_the_notes_of_the_data_come_too():
    web = dataclasses.replace(
        opmodel.FoodWebData.example(),
        seasons=None,
        notes=("in kg",),
        predators=(),
        species=opmodel.FoodWebData.example().species[:1],
    )
    assert estimators.fit_vpa(web, "msvpa-x").messages == (
        Message("missing input: needs seasons, feeding and preferences", "caution"),
        Message("in kg"),
    )


def test_no_string_of_the_engine_names_a_flag():
    files = [f for p in (opmodel, estimators) for f in Path(p.__file__).parent.rglob("*.py")]
    assert [f.name for f in files if re.search(r"--[a-z]", f.read_text(encoding="utf-8"))] == []
