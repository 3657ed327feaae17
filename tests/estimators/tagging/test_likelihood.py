import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import nbinom, poisson

from estimators import TagModel, TagParameters, tag_objective
from estimators.tagging.multistate import model_kernel, simd_llvm
from estimators.tagging.multistate.objective import FreeEfficiency, Surface, Tilt
from opmodel import TagData
from opmodel.core.compiled import as_python
from studies import read_tags

DISPERSIONS = st.sampled_from([2.5, "poisson", "estimated"])


def random_surface(seed, regions, dispersion, efficiency="fixed"):
    """Quarterly data with gaps in everything, and recoveries where none can be."""
    rng, shape = np.random.default_rng(seed), (9, regions)

    def sparse(low, high):
        values = rng.uniform(low, high, shape)
        values[1:] *= rng.random(values[1:].shape) > 0.25
        return values

    releases = np.rint(sparse(500, 900))
    later = np.arange(9) >= np.arange(9)[:, None, None]
    recoveries = rng.poisson(2, shape * 2) * later[..., None] * (releases > 0)[..., None, None]
    data = TagData(
        releases,
        recoveries,
        effort=sparse(1, 5),
        tag_survival=rng.uniform(0.6, 1, regions),
        efficiency=sparse(0.2, 0.9),
        steps_per_year=4,
        first_step=2,
    )
    model = TagModel(
        movement_steps=(3, 1), movement_weight=2, catchability_sd=0.7, dispersion=dispersion
    )
    cells = data.effort > 0
    root = rng.normal(size=(cells.sum(),) * 2)
    free = {
        "fixed": None,
        "bounded": FreeEfficiency(cells, (0.1, 0.9)),
        "prior": FreeEfficiency(cells, centre=root[0], precision=root @ root.T, tilt=Tilt(1, 3)),
    }[efficiency]
    surface = Surface(data, model, data.efficiency, free)
    return surface, surface.start(0.4) + rng.normal(0, 0.4, surface.size)


def plain_objective(data, values):
    """The model of `random_surface`, cohort by cohort."""
    log_q = np.log(values.catchability[values.catchability > 0])
    total = 0.5 * ((log_q - log_q.mean()) ** 2).sum() / 0.7**2
    total -= 2 / len(data.regions) * np.log(values.movement).sum()
    matrices, k = dict(zip((2, 0), values.movement, strict=False)), values.dispersion
    counts, means = [], []
    for start, home in np.argwhere(data.releases):
        alive = (
            np.eye(len(data.regions))[home] * data.releases[start, home] * data.tag_survival[home]
        )
        for step in range(start, len(data.effort)):
            f = data.effort[step] * values.catchability[data.season[step]]
            z = f + values.m / 4
            mean = alive * f / z * (1 - np.exp(-z)) * values.efficiency[step]
            counts.extend(data.recoveries[start, home, step, mean > 0])
            means.extend(mean[mean > 0])
            alive = alive * np.exp(-z) @ matrices.get(data.season[step], np.eye(len(alive)))
    law = poisson(means) if np.isinf(k) else nbinom(k, k / (k + np.array(means)))
    return total - law.logpmf(counts).sum()


@given(st.integers(0, 10**6), st.integers(1, 5), DISPERSIONS)
def test_objective_agrees_with_a_plain_version(seed, regions, dispersion):
    surface, x = random_surface(seed, regions, dispersion)
    assert surface.evaluate(x)[0] == pytest.approx(
        plain_objective(surface.data, surface.unpack(x)), 1e-9
    )


@pytest.mark.parametrize("regions", [1, 2, 4])
@given(st.integers(0, 10**6), DISPERSIONS, st.sampled_from(["fixed", "bounded", "prior"]))
def test_gradient_agrees_with_finite_differences(regions, seed, dispersion, efficiency):
    surface, x = random_surface(seed, regions, dispersion, efficiency)
    steps = 1e-5 * np.eye(len(x))
    numeric = [(surface.evaluate(x + h)[0] - surface.evaluate(x - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(surface.evaluate(x)[1], numeric, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("dispersion", [2.5, "poisson", "estimated"])
def test_the_compiled_objective_has_the_bits_of_plain_python(dispersion, monkeypatch):
    """So the compiler has reordered nothing, and each block does what NumPy does."""
    surface, x = random_surface(1, 3, dispersion, "prior")
    value, gradient = surface.evaluate(x)
    for name, function in vars(model_kernel).items():
        if getattr(function, "targetoptions", {}).get("inline") == "always":
            monkeypatch.setattr(model_kernel, name, as_python(function))
    plain = np.empty(len(x))
    plain_value = as_python(model_kernel.objective)(x, surface.problem, plain, True)
    assert plain.tolist() == gradient.tolist()
    # Python has a log gamma of its own, where numba uses the C library's.
    assert plain_value == pytest.approx(value, rel=1e-13)


@given(st.integers(0, 10**6), DISPERSIONS, st.sampled_from([np.nan, np.inf, -np.inf, 800, -800]))
def test_a_wild_trial_leaves_nothing_behind(seed, dispersion, wild):
    surface, x = random_surface(seed, 3, dispersion, "bounded")
    value, gradient = surface.evaluate(x)
    surface.evaluate(np.where(np.random.default_rng(seed).random(len(x)) < 0.2, wild, x))
    again, gradient_again = surface.evaluate(x)
    assert (again, gradient_again.tolist()) == (value, gradient.tolist())


def test_products_that_leave_the_range_of_a_float():
    releases = np.full((80, 1), 1e9)
    data = TagData(
        releases,
        np.triu(np.ones((80, 80)))[:, None, :, None],
        effort=releases / 1e9,
        tag_survival=[1],
        efficiency=releases / 1e9,
        steps_per_year=4,
    )
    surface = Surface(data, TagModel(catchability_sd=0.7), data.efficiency)
    for log_q in (-4.0, -33.0):
        x = np.array([-3.0, *[log_q] * 4])
        assert surface.evaluate(x)[0] == pytest.approx(
            plain_objective(data, surface.unpack(x)), 1e-9
        )


def test_the_published_objective(reference):
    data, model = read_tags(reference / "data/coston.dat")
    fit = json.loads((reference / "data/coston_published_fit.json").read_text(encoding="utf-8"))
    closed = [{"step": month, "region": region} for month, region in ((2, 3), (3, 3), (4, 2))]
    q, movement, efficiency = (
        np.array(fit[key]) for key in ("catchability", "movement", "efficiency")
    )
    published = TagParameters(fit["M_per_year"], q, movement.transpose(0, 2, 1), efficiency, 2.5)
    objective, unexplained = tag_objective(data, model.changed(closed=closed), published)
    assert objective == pytest.approx(9464.02822, abs=1e-4)
    assert sum(item.recoveries for item in unexplained) == 782


WITHOUT_A_NAME = """
import pickle, sys
import numba.extending
numba.njit(lambda: 0)()  # numba loads its own modules, which need the name too.
del numba.extending.models
from estimators.tagging.multistate import model_kernel, simd_plain
assert model_kernel.load is simd_plain.load
x, problem = pickle.load(sys.stdin.buffer)
gradient = x.copy()
print([model_kernel.objective(x, problem, gradient, True), gradient.tolist()])
from studies.cli import main
main(["list", "estimators"])
"""


def test_plain_blocks_give_the_same_bits_if_numba_loses_a_name(tmp_path):
    assert model_kernel.load is simd_llvm.load
    surface, x = random_surface(1, 3, "estimated", "prior")
    value, gradient = surface.evaluate(x)
    ran = subprocess.run(
        [sys.executable, "-c", WITHOUT_A_NAME],
        input=pickle.dumps((x, surface.problem)),
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        check=True,
    )
    numbers, _, listing = ran.stdout.partition(b"\n")
    assert json.loads(numbers) == [value, gradient.tolist()]
    assert b"tag_hoenig" in listing
