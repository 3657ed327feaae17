"""How often the check of fit fails a right model and a wrong one, and what widening gains.

With ``--full-size -s`` these run at full size, and print the rows of docs/tag-check.md.
"""

from typing import NamedTuple

import numpy as np
from support import constant
from sweep.cases import TRUE_MODEL
from sweep.designs import ONE_REGION, TESTED_MAGNETS, TWO_REGIONS

from estimators import TagModel, get
from estimators.evaluation import sharing
from opmodel import Scenario, Streams, simulate

PUBLISHED = TagModel(movement_prior="menhaden")
METHODS = ("tag_fixed", "tag_stepwise", "tag_joint", "tag_integrated")
SIMPLE = ("tag_hoenig", "tag_brownie", "tag_decline")
_CHUNK = 50


class World(NamedTuple):
    """``right`` names the estimators whose model holds, and ``quick`` is 0 if only run in full."""

    name: str
    scenario: Scenario
    estimators: tuple[str, ...]
    right: tuple[str, ...]
    quick: int
    full: int
    model: TagModel | None = None


def menhaden(name, right=(), quick=0, full=100, model=PUBLISHED, only=METHODS, **tagging):
    stock = {"species": "atlantic-menhaden", "mortality": constant(0.92)}
    scenario = Scenario(stock=stock, tagging={"design": "menhaden"} | tagging)
    return World(f"menhaden, {name}", scenario, only, right, quick, full, model)


def one_region(released, k=None, years=5):
    tagging = {"releases": [released] * 4 + [0] * (years - 4), "effort": 1, "catchability": 0.3}
    tagging |= {"noise": "negative_binomial", "dispersion": k} if k else {}
    stock = ONE_REGION.scenario.stock.model_copy(update={"years": years})
    return Scenario(stock=stock, tagging=tagging | {"efficiency": 0.5})


FIXED = METHODS[:1]
KNOWN = {"only": FIXED, "right": FIXED, "plants": {"known": True}, "full": 500}
WORLDS = [
    menhaden("known efficiency", **KNOWN),
    menhaden("k estimated", model=PUBLISHED.changed(dispersion="estimated"), **KNOWN),
    menhaden("exact fates", noise="exact", **KNOWN | {"full": 200}),
    menhaden(
        "exact fates, Poisson",
        noise="exact",
        model=PUBLISHED.changed(dispersion="poisson"),
        **KNOWN | {"full": 200},
    ),
    menhaden("plant tests", right=METHODS, full=200),
    World("two regions", TWO_REGIONS.scenario, FIXED, FIXED, 100, 1000, TRUE_MODEL),
    World("tested magnets", TESTED_MAGNETS.scenario, METHODS, METHODS[2:], 0, 200, TRUE_MODEL),
    menhaden("varying efficiency", departures={"efficiency_logit_sd": 0.8}),
    menhaden("proxy effort", departures={"effort_proxy_sd": 0.5}),
    menhaden("all magnets", departures={"all_magnets_ratio": 1.4}),
    menhaden("incomplete mixing", departures={"first_step_f_ratio": 2}),
    World("one region", ONE_REGION.scenario, SIMPLE, SIMPLE, 0, 2000),
    World("one region, 50 tags a year", one_region(50), SIMPLE, SIMPLE, 200, 2000),
    World("one region, 12 years", one_region(200, years=12), SIMPLE, SIMPLE, 0, 2000),
    World("one region, k of 20", one_region(2000, 20), SIMPLE, (), 0, 2000),
    World("one region, k of 2.5", one_region(2000, 2.5), SIMPLE, (), 0, 2000),
]


def results(world, replicates):
    """For each estimator: p value, overdispersion and coverage, by successful replicate."""
    options = {"model": world.model, "interval": "wald"} if world.model else {}
    members = {name: get(name, **options) for name in world.estimators}
    found = {name: [] for name in members}
    for first in range(0, replicates, _CHUNK):
        run = simulate(world.scenario, Streams(1, range(first, first + _CHUNK)), ["tags"])
        with sharing():
            for name, member in members.items():
                own, truth = member.apply(run.observations), run.truth(member.target)
                covered = (own.lower <= truth) & (truth <= own.upper)
                figures = [own.diagnostics[key] for key in ("fit_p_value", "overdispersion")]
                found[name].append(np.array([*figures, covered])[:, np.isfinite(own.value)])
    return {name: np.hstack(parts) for name, parts in found.items()}


def pytest_generate_tests(metafunc):
    full = metafunc.config.getoption("--full-size")
    runs = [(own, own.full if full else own.quick) for own in WORLDS if full or own.quick]
    names = [world.name.replace(" ", "_") for world, _ in runs]
    metafunc.parametrize(("world", "replicates"), runs, ids=names)


def test_a_right_model_seldom_fails(world, replicates):
    for name, (p_value, overdispersion, covered) in results(world, replicates).items():
        failing, fits = np.mean(p_value < 0.05), len(p_value)
        print(
            f"\n| {world.name} | `{name}` | {fits} | {100 * failing:.1f} "
            f"| {np.nanmean(overdispersion):.2f} | {100 * covered.mean():.1f} |"
        )
        assert fits > replicates / 2
        if name in world.right:
            assert failing <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / fits)
