"""VPA against values from other programs; tests/reference/README.md names them."""

import json

import numpy as np
import pandas as pd
import pytest
from vpa_support import VALUES, WORKED, web_of, worked_example

from estimators import Status, fit_vpa
from estimators.predation.fit import build_diet
from estimators.predation.vpa import Iteration
from estimators.predation.vpa_kernel import feed
from opmodel import AgedSpecies, AgeIndex, FoodWebData

RESULTS, SINGLE, BALTIC = WORKED["results"], VALUES["single_species"], VALUES["baltic"]


def match(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("classic", "msvpa", {}),
        ("classic_pope", "msvpa", {"equation": "pope"}),
        ("classic_tuned", "msvpa", {"tune": True}),
        ("msvpa_x", "msvpa-x", {}),
        ("msvpa_x_without_response", "msvpa-x", {"response": False}),
    ],
)
def test_the_worked_example(name, method, options):
    fit = fit_vpa(worked_example(), method, **options)
    assert fit.verdict == (Status.OK, "")
    tolerance = WORKED["tolerance_tuned" if "tune" in options else "tolerance"]
    for species, tables in RESULTS[name].items():
        for table in tables.keys() - {"m2_from_first_pass"}:
            found = getattr(fit.species[species], "n" if table == "numbers" else table)
            match(found, tables[table], tolerance)
    if "tune" in options:
        q = fit.species["forage"].catchability["survey"]
        np.testing.assert_allclose(q, RESULTS["classic_tuned_q"]["forage"], rtol=tolerance)


def test_the_worked_example_s_first_pass_and_suitabilities():
    web = worked_example()
    first = Iteration(web, build_diet(web, "msvpa", False), pope=False).one_pass()
    expected = np.hstack([one["m2_from_first_pass"] for one in RESULTS["classic"].values()])
    match(first.T, expected, WORKED["tolerance"])
    fit, expected = fit_vpa(web, "msvpa"), RESULTS["classic_suitability"]
    assert [" ".join(label).strip() for label in fit.prey_classes] == expected["prey"]
    assert [" ".join(label) for label in fit.predator_classes] == list(expected["by_predator"])
    match(fit.suitability[-1, 0], list(expected["by_predator"].values()), WORKED["tolerance"])


@pytest.fixture(scope="module")
def outside(reference):
    return json.loads((reference / "reference/predation_values.json").read_text(encoding="utf-8"))


def whiting(catch, **fields):
    species = AgedSpecies(name="whiting", age=range(7), catch=catch, **fields)
    return FoodWebData(year=SINGLE["years"], species=[species])


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_a_cohort_of_whiting_against_tropfishr(outside, equation):
    expected = SINGLE["tropfishr"][equation]
    catch, f = (
        np.array(outside["single_species"]["catch"])[:, :7],
        expected.get("our_terminal_f", 0.5),
    )
    web = whiting(catch, m1=0.2, plus_group=False, terminal_f=0.5, oldest_f=f)
    fit = fit_vpa(web, equation=equation).species["whiting"]
    match(np.diag(fit.n), expected["numbers"], SINGLE["tropfishr"]["tolerance"])
    rates = expected.get("f") or expected["f_ages_0_to_5"]
    match(np.diag(fit.f)[: len(rates)], rates, SINGLE["tropfishr"]["tolerance"])


@pytest.mark.parametrize("run", [n for n in SINGLE["frasyr"] if n.startswith(("baranov", "pope"))])
def test_whiting_against_frasyr(outside, run):
    given, catch = SINGLE["frasyr"], np.array(outside["single_species"]["catch"])
    plus_group, tune = "no_plus" not in run, "tuned" in run
    catch[:, 6] += catch[:, 7] * plus_group
    web = whiting(
        catch[:, :7],
        m1=given["m"],
        plus_group=plus_group,
        terminal_f=given["terminal_f"],
        f_ratio=float(run.partition("=")[2] or 1),
        indices=[AgeIndex(index=given["index"], time=given["index_time"])],
    )
    fit = fit_vpa(web, equation=run.split("_")[0], tune=tune)
    assert fit.converged
    found, tolerance = fit.species["whiting"], given["tolerance_tuned" if tune else "tolerance"]
    match(found.n, given[run]["numbers"], tolerance)
    match(found.f, given[run]["f"], tolerance)
    if tune:
        match(found.catchability["survey"], given[run]["q"], tolerance)


def test_one_quarter_s_feeding_against_the_baltic_key_run(outside):
    step = outside["baltic"]["feeding_step"]
    suitability = np.column_stack([step["suitability"], step["suitability_other"]])[:, :, None]
    biomass = np.append(step["prey_biomass_t"], step["other_food_t"])[:, None]
    m2 = np.zeros((len(step["prey"]), 1))
    feed(suitability, biomass, np.array(step["demand_t"])[:, None], False, m2)
    match(m2[:, 0], step["m2_published"], step["tolerance"])


@pytest.fixture(scope="module")
def baltic(reference):
    return {path.stem: pd.read_csv(path) for path in (reference / "data/baltic").glob("*.csv")}


def against_published(baltic, stomachs):
    """For each species: our M2, and the published."""
    fit = fit_vpa(web_of(baltic | {"stomachs": stomachs}), "msvpa")
    assert fit.converged, fit.verdict
    return {
        name: (fit.species[name].m2, part.pivot(index="year", columns="age", values="m2").values)
        for name, part in baltic["published"].groupby("species")
    }


def correlation(ours, published):
    return np.corrcoef(ours.mean(axis=1), published.mean(axis=1))[0, 1]


@pytest.mark.parametrize("run", BALTIC["runs"])
def test_the_baltic(baltic, run):
    stomachs = baltic["stomachs_fitted" if run == "fitted_stomachs" else "stomachs"]
    if run.startswith("stomachs_of"):
        stomachs = stomachs[stomachs.year == int(run[-4:])]
    for name, (ours, published) in against_published(baltic, stomachs).items():
        expected = BALTIC["runs"][run][name]
        match(ours.mean(axis=0), expected["mean_m2_by_age"], BALTIC["tolerance"])
        some = expected["m2_age_1_in_1974_1982_2000_2021"]
        match(ours[[0, 8, 26, 47], 0], some, BALTIC["tolerance"])
        found = {
            "ratio_of_means": ours.mean() / published.mean(),
            "ratio_by_age": ours.mean(axis=0) / published.mean(axis=0),
            "correlation_of_yearly_means": correlation(ours, published),
            "mean_absolute_error": np.abs(ours - published).mean(),
        }
        for measure, value in found.items():
            match(value, expected["against_published"][measure], 0.005)  # Three figures.
        if accept := BALTIC["acceptance"].get(run):
            assert (
                accept["ratio_of_means"][0] < found["ratio_of_means"] < accept["ratio_of_means"][1]
            )
            assert found["correlation_of_yearly_means"] > accept["least_correlation"]
            assert found["mean_absolute_error"] < accept["greatest_mean_absolute_error"]


def test_the_baltic_from_each_single_year_of_stomachs(baltic):
    expected, stomachs = BALTIC["each_single_stomach_year"], baltic["stomachs"]
    runs = [against_published(baltic, stomachs[stomachs.year == y]) for y in expected["years"]]
    for name in ("herring", "sprat"):
        ratios = [run[name][0].mean() / run[name][1].mean() for run in runs]
        match([min(ratios), max(ratios)], expected[name]["ratio_of_means"], 0.005)
        least = min(correlation(*run[name]) for run in runs)
        match(least, expected[name]["least_correlation"], 0.005)
