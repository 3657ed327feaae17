"""The cases of ``limits.py``. Each writes its input in the current folder, and gives a command.

A case loads the dimension in question, and is otherwise as cheap as it can be.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from estimators.life_history.schedules import MOST_ROWS
from opmodel.core import limits

Build = Callable[[int], str]
SHARK = {"species": "blue-shark"}
FISHED = SHARK | {"fishing": {"f_per_yr": 0.1}}
#: A stock whose fish are common at any age.
OLD = FISHED | {"mortality": [{"type": "constant", "m_per_yr": 0.01}], "last_age": limits.AGE}
OLD |= {"fishing": {"f_per_yr": 0.005}, "tmax_yr": limits.AGE}


class Case(NamedTuple):
    """A limit, the sizes just inside and just past it, and what builds input of a size."""

    limit: int
    inside: int
    past: int
    build: Build
    module: str


CASES: dict[str, Case] = {}


def case(limit: int, inside: int = 0, module: str = "studies") -> Callable[[Build], Build]:
    """Declare a case. For a limit on a product, ``inside`` is the most that one factor may be."""

    def declare(build: Build) -> Build:
        most = inside or limit
        CASES[build.__name__] = Case(limit, most, most + 1, build, module)
        return build

    return declare


def study(**settings: Any) -> str:
    """Write a small study with these settings, and give the command that runs it."""
    usual = {"stock": SHARK, "replicates": 1, "estimators": ["hoenig_1983"]}
    Path("study.toml").write_text(tomli_w.dumps(usual | settings), encoding="utf-8")
    return "run study.toml --jobs 1 --no-report"


def simulated(**settings: Any) -> None:
    """Write the data of one replicate of a study to the folder ``data``."""
    from studies.cli import main

    study(**settings)
    with suppress(SystemExit):
        main(["simulate", "study.toml", "--out", "data"])


def table(name: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    with Path(name).open("w", encoding="utf-8") as file:
        print(header, file=file)
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)


def copies(count: int, name: str = "jensen_1996_k") -> list[dict[str, str]]:
    return [{"id": name, "label": f"e{at}"} for at in range(count)]


def levels(count: int) -> dict[str, list[int]]:
    return {"sampling.fish": list(range(20, 20 + count))}


# The size of a stock


@case(limits.AGE)
def age(size: int) -> str:
    """With the most years and sampled fish too."""
    sampling = {"fish": limits.SAMPLED_FISH, "years": limits.YEARS}
    return study(stock=OLD | {"last_age": size, "years": limits.YEARS}, sampling=sampling)


@case(limits.STEPPED_CELLS, inside=720)
def steps_in_the_year(size: int) -> str:
    stock = OLD | {"steps_per_year": limits.STEPS_PER_YEAR, "last_age": 9, "tmax_yr": 9}
    stock |= {"years": 1000, "maturity": {"tmat_yr": 2}, "growth": {"length_sd_cm": 0}}
    return study(stock=stock, sampling={"years": size})


# The size of a study


@case(limits.SCENARIOS)
def scenarios(size: int) -> str:
    return study(factors=levels(size)).replace(" --no-report", "")


@case(limits.DRAWN_SCENARIOS)
def drawn_scenarios(size: int) -> str:
    stock = SHARK | {"fishing": {"f_per_yr": {"distribution": "uniform", "min": 0, "max": 0.1}}}
    return study(stock=stock, factors=levels(size))


@case(limits.DRAWN_STOCKS, inside=500_000, module="limit_results")
def drawn_stocks(size: int) -> str:
    draws = {f"d{at}": {"distribution": "uniform", "min": 0, "max": 1} for at in range(20)}
    stock = SHARK | {
        "fishing": {"f_per_yr": {"formula": " + ".join(f"{name} / 200" for name in draws)}}
    }
    study(stock=stock, draws=draws, factors=levels(4), replicates=size, truth={"ages": [1, 2]})
    return "study.toml --no-report"


@case(limits.SCENARIO_BYTES, inside=58, module="limit_results")
def long_scenarios(size: int) -> str:
    """The most replicates, in two scenarios of the largest size. More are read in turn."""
    stock, truth = OLD | {"last_age": 80, "tmax_yr": 80}, {"ages": [1, size]}
    study(stock=stock, truth=truth, replicates=limits.REPLICATES, factors=levels(2))
    return "study.toml"


@case(limits.SCENARIO_BYTES, inside=12, module="limit_results")
def wide_scenario(size: int) -> str:
    study(truth={"ages": [1, 1]}, replicates=limits.REPLICATES, estimators=copies(size))
    return "study.toml"


@case(limits.SUMMARY_ROWS, inside=100)
def summary_rows(size: int) -> str:
    return study(stock=OLD, truth={"ages": [1, 499]}, estimators=copies(20), factors=levels(size))


@case(limits.YEARLY_ROWS, inside=10)
def yearly_rows(size: int) -> str:
    truth = {"ages": [1, 100], "years": 2000, "by_year": True}
    return study(stock=OLD | {"years": 2000}, truth=truth, estimators=copies(size))


@case(limits.PAIRED_ROWS, inside=40)
def paired_rows(size: int) -> str:
    return study(truth={"ages": [1, 1]}, estimators=copies(707), factors=levels(size))


# Tags


def programme(steps: int, regions: int, **more: Any) -> dict[str, Any]:
    """Releases in every step and region, and movement at the end of each year."""
    moving = (0.9 * np.eye(regions) + 0.1 / regions).tolist()
    design = {"releases": [[2000] * regions] * steps, "efficiency": 0.8, "movement": {"1": moving}}
    return design | {"effort": 1, "catchability": 0.05, "effort_cv": 0.3} | more


@case(limits.STEP_REGIONS, inside=200)
def tag_simulator(size: int) -> str:
    """Fish of every age are tagged."""
    tagging = programme(size, limits.REGIONS)
    study(stock=OLD | {"years": 300}, tagging=tagging)
    return "simulate study.toml --out data"


@case(limits.STEP_REGIONS, inside=1000)
def tag_cells(size: int) -> str:
    tagging = programme(size, 4, ages=[4, 4], steps_per_year=4)
    member = {"id": "tag_fixed", "starts": 1, "interval": "wald"}
    return study(stock=SHARK | {"years": 300}, tagging=tagging, estimators=[member])


@case(limits.STEP_REGIONS, inside=1000)
def tag_files(size: int) -> str:
    """The stepwise method, which holds two models at once, with every table of its fit."""
    tagging = programme(limits.STEP_REGIONS // 4, 4, ages=[4, 4], steps_per_year=4)
    simulated(stock=SHARK | {"years": 300}, tagging=tagging)
    if size > len(tagging["releases"]):
        with Path("data/tags/effort.csv").open("a", encoding="utf-8") as file:
            file.writelines(f"251,1,{region},1,4\n" for region in range(1, 5))
    return "fit-tags data/tags --method stepwise --steps 1 --starts 1 --format json"


@case(limits.GROUPED_CELLS, inside=2)
def tag_groups(size: int) -> str:
    """Each group has the most steps times regions, and its tags are released in the first."""
    sites, places = range(size), [(year, region) for year in range(1000) for region in range(4)]
    Path("tags").mkdir()
    table("tags/effort.csv", "year,region,effort", ((1000 + y, r, 1 + y % 3) for y, r in places))
    table("tags/releases.csv", "site,year,region,released", ((s, 1000, 0, 9000) for s in sites))
    found = ((s, 1000, 0, 1000 + y, 0, 900 // 2**y) for s in sites for y in range(8))
    table("tags/recoveries.csv", "site,release_year,release_region,year,region,recovered", found)
    return "fit-tags tags --by site --efficiency 0.8 --starts 1"


@case(limits.STEPS)
def simple_tags(size: int) -> str:
    tagging = programme(size, 1, ages=[4, 4], movement={})
    members = ["tag_hoenig", "tag_brownie", "tag_decline"]
    return study(stock=SHARK | {"years": 1300}, tagging=tagging, estimators=members)


@case(limits.TAG_PARAMETERS, inside=7)
def tag_parameters(size: int) -> str:
    model = {"movement_steps": list(range(1, size + 1))}
    member = {"id": "tag_fixed", "starts": 1, "interval": "wald", "model": model}
    tagging = programme(12, limits.REGIONS, ages=[4, 4], steps_per_year=12)
    return study(tagging=tagging, estimators=[member])


@case(limits.PLANTS)
def plants(size: int) -> str:
    """With the most steps, and tags that are released in few of them."""
    tagging = programme(limits.STEPS, 1, ages=[4, 4], movement={}, steps_per_year=12)
    tagging["releases"] = [[20_000 * (step % 300 == 0)] for step in range(limits.STEPS)]
    tagging["plants"] = {"count": size, "batches": 5000}
    return study(tagging=tagging, estimators=[{"id": "tag_integrated", "starts": 1}])


@case(limits.EFFECTS, inside=125)
def random_effects(size: int) -> str:
    member = {"id": "tag_random_effects", "starts": 1, "interval": "wald"}
    tagging = programme(size, 4, ages=[4, 4], steps_per_year=4)
    return study(tagging=tagging, estimators=[member])


@case(limits.FISH_FOLLOWED)
def tagged_fish(size: int) -> str:
    """With the most fleets."""
    fleets = {f"fleet {at}": {"f_per_yr": 0.1} for at in range(limits.FLEETS)}
    study(tag_returns={"releases": [size, 0, 0], "fleets": fleets, "dated": True})
    return "simulate study.toml --out data"


@case(limits.COHORT_WORK, inside=390)
def cohort_model(size: int) -> str:
    member = {"id": "tag_cohort", "settings": {"fishing": "yearly", "starts": 1}}
    stock, returns = FISHED | {"years": 400}, {"releases": [500] * size}
    return study(stock=stock, tag_returns=returns, estimators=[member])


# Assessments and food webs


@case(limits.ASSESSED_YEARS)
def assessment(size: int) -> str:
    """With the most ages and indices, and advice from one M."""
    surveys = {f"survey {at}": {} for at in range(limits.INDICES)}
    design = {"years": size, "plus_group": limits.ASSESSED_AGES - 1, "surveys": surveys}
    stock = OLD | {"years": 300, "last_age": 150, "tmax_yr": 100}
    return study(stock=stock, assessment=design, estimators=["assessment_m"])


@case(limits.FOOD_WEB_CELLS, inside=225)
def food_web(size: int) -> str:
    """The most years, with 223 ages of prey and as many sizes of predator."""
    feeding = {"ration_per_weight": 2, "size_a": 2, "size_b": 5, "ranks": {"prey": 1, "food": 2}}
    predation = {
        "name": "prey",
        "predators": {"seal": {"length_cm": list(range(900, 898 + size)), "biomass_kg": 1e3}},
        "other_food": {"food": {"length_cm": 100, "biomass_kg": 1e9}},
        "feeding": {"seal": feeding},
    }
    stock = OLD | {"years": limits.FOOD_WEB_YEARS, "last_age": 222, "tmax_yr": 20}
    stock["mortality"] = [*OLD["mortality"], {"type": "predation"}]
    return study(stock=stock, predation=predation, estimators=["msvpa", "msvpa_x"])


# Lengths


def lengths(samples: int, bins: int, every: int = 1) -> None:
    """Write four cohorts in each sample, with some fish in every bin or in one of ``every``."""
    rng, mid = np.random.default_rng(1), np.arange(bins) + 0.5
    rows = []
    for sample in range(samples):
        means = bins * -np.expm1(-0.5 * (np.arange(1, 5) + sample % 12 / 12))
        density = np.exp(-0.5 * ((mid[:, None] - means) / (0.04 * bins)) ** 2).sum(axis=1)
        date = f"{1850 + sample // 12}-{sample % 12 + 1:02}-15"
        own = zip([date] * bins, mid / 2, 1 + rng.poisson(30 * density), strict=True)
        rows += list(own)[sample % every :: every]
    table("lengths.csv", "date,length_cm,count", rows)


@case(limits.LENGTH_SAMPLES)
def length_samples(size: int) -> str:
    """With the most bins."""
    lengths(size, limits.LENGTH_BINS, every=50)
    return "fit-lengths lengths.csv --method powell-wetherall --draws 10000 --k-per-yr 0.5"


@case(limits.ELEFAN_POINTS, inside=50)
def elefan_grid(size: int) -> str:
    lengths(1, 60)
    grid = f"--linf-cm 25:34.99:0.01 --k-per-yr 1:1.999:0.001 --anchor 0:{(size - 1) / 100}:0.01"
    return f"fit-lengths lengths.csv --method elefan {grid}"


@case(limits.ELEFAN_HITS, inside=1000)
def elefan_work(size: int) -> str:
    lengths(size, 60)
    grid = "--linf-cm 25:34.9:0.1 --k-per-yr 0.3:0.795:0.005 --anchor 0:0.99:0.01"
    return f"fit-lengths lengths.csv --method elefan {grid} --max-age-yr 10"


@case(limits.GROUPED_CELLS, inside=16)
def length_groups(size: int) -> str:
    """Each group has the most samples and bins, with one bin of fish in each sample."""
    dates = [f"{1850 + at // 12}-{at % 12 + 1:02}-15" for at in range(limits.LENGTH_SAMPLES)]
    rows = [(date, at % 1000 / 2 + 0.25, 1000 - at % 1000) for at, date in enumerate(dates)]
    table("l.csv", "site,date,length_cm,count", ((s, *row) for s in range(size) for row in rows))
    return "fit-lengths l.csv --by site --method catch-curve --linf-cm 520 --k-per-yr 0.2"


@case(limits.MIXTURE_WORK, inside=138)
def mixture(size: int) -> str:
    lengths(size, limits.LENGTH_BINS)
    options = f"--ages {limits.MIXTURE_AGES} --starts 1 --recruitment-time 0"
    return f"fit-lengths lengths.csv --method mixture {options}"


# Files


def fish(count: int, groups: int = 1) -> Iterable[tuple[object, ...]]:
    rng = np.random.default_rng(1)
    ages = np.minimum(rng.geometric(0.2, count), 40)
    length = np.round(100 * -np.expm1(-0.2 * (ages + 1)) * rng.lognormal(0, 0.1, count), 1)
    return zip(ages.tolist(), length.tolist(), (np.arange(count) % groups).tolist(), strict=True)


@case(limits.TABLE_CELLS, inside=limits.TABLE_CELLS // 2 - 1)
def table_cells(size: int) -> str:
    """A fish a row, and so the most fish too."""
    table("fish.csv", "age,length_cm", (row[:2] for row in fish(size)))
    return "fit-fish fish.csv"


@case(limits.FILE_BYTES)
def file_bytes(size: int) -> str:
    rows = [f"{age:02},{row:096}\n" for row, (age, _, _) in enumerate(fish(size // 100 - 1))]
    text = "age,remark\n" + "".join(rows) + "5,"
    Path("fish.csv").write_text(text.ljust(size - 1, "0") + "\n", encoding="utf-8")
    return "catch-curve fish.csv --one-per-row"


@case(limits.GROUPS)
def groups(size: int) -> str:
    table("fish.csv", "age,length_cm,site", fish(100 * size, size))
    return "catch-curve fish.csv --by site"


def stock_table(count: int, oldest: int) -> None:
    rows = ((f"s{at}", oldest, 100 + at / 1000, 0.2, -0.5, 0.01, 3) for at in range(count))
    table("stocks.csv", "name,tmax_yr,linf_cm,k_per_yr,t0_yr,lw_a,lw_b", rows)


@case(limits.STOCKS)
def stocks(size: int) -> str:
    stock_table(size, 20)
    return "compare stocks.csv --format csv"


@case(limits.ESTIMATE_ROWS, inside=249)
def estimate_rows(size: int) -> str:
    stock_table(limits.STOCKS, size)
    return "compare stocks.csv -e lorenzen_1996 -e hoenig_1983 --format csv"


@case(MOST_ROWS, inside=6011)
def schedule_rows(size: int) -> str:
    return f"schedule blue-shark --ages 0-{size / 52:.6f}:1/52 --cv linf_cm=0.1 --format csv"
