"""How often the intervals of ``opmodel estimate`` hold the true M, within its ranges and outside.

Usage: python benchmarks/estimate_coverage.py [REPLICATES [REPLICATES_OUTSIDE [STOCK ...]]]

A file of 500 fish is simulated from each of five stocks, and given to `estimate` with its
defaults. The method is then scored on the stocks that it held back, and on new stocks that break
one assumption each. Name some of the stocks to run only those.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import opmodel
import studies
from opmodel.core.settings import merged
from studies.ages.estimate.results import THIS_METHOD, Simulated, scores, share_of, tried_on

PEER = "hamel_cope_2022"
#: M, K, Linf and the age at maturity. Each stock is fished at half its M.
STOCKS = {
    "short-lived": (1.0, 0.8, 20, 1.2),
    "medium": (0.25, 0.2, 70, 4),
    "long-lived": (0.04, 0.05, 60, 20),
}
#: These live about a year and about six months. They are caught all year, and aged in months.
IN_MONTHS = {"annual": (4.0, 2.5, 12, 0.35), "half-year": (8.0, 4.0, 30, 0.2)}
_DOME = {
    "selectivity": {
        "fall50_yr": {"formula": "selection_width * selection_age + 1 / M"},
        "fall05_yr": {"formula": "selection_width * selection_age + 2 / M"},
    }
}
OUTSIDE = {
    "heavier fishing": {"draws": {"F_over_M": {"min": 1.5, "max": 3}}},
    "domed selectivity": {"stock": {"fishing": _DOME}, "sampling": _DOME},
    "worse ageing": {"draws": {"ageing_cv": {"min": 0.15, "max": 0.3}}},
}
#: For fish that are aged to the step: they hatch in one season, and are sampled on one date.
ONE_DATE = {
    "draws": {"date": {"distribution": "uniform", "min": 0, "max": 1}},
    "stock": {"recruitment": {"season": {"sd_yr": 0.15}}},
    "sampling": {"time_of_year": {"formula": "date"}},
}


def write_fish(path, m, k, linf, tmat, fish=500, in_months=False):
    """Write a file of fish that are sampled from a stock with a constant M."""
    gear = {"age50_yr": 0.7 * tmat, "age95_yr": tmat}
    stock = {
        "growth": {"linf_cm": linf, "k_per_yr": k, "t0_yr": -0.1 / k, "lw_a": 0.01, "lw_b": 3},
        "maturity": {"tmat_yr": tmat, "slope_per_yr": 6 / tmat},
        "mortality": [{"type": "constant", "m_per_yr": m}],
        "fishing": {"f_per_yr": m / 2, "selectivity": gear},
    }
    if in_months:
        stock |= {"steps_per_year": 12, "recruitment": {"season": {"sd_yr": 0.5}}}
    scenario = opmodel.Scenario(stock=stock, sampling={"fish": fish, "selectivity": gear})
    world = opmodel.simulate(scenario, opmodel.Streams(1, range(1)))
    table = pd.DataFrame(world.observations["fish"][0].tables()["fish"])
    if in_months:
        table.insert(0, "age_months", (12 * table.pop("age").astype(float)).round())
    table.to_csv(path, index=False)
    return path


def outside(answer, departure, replicates, jobs=None):
    """Simulate new stocks that break one assumption, and try the method on them."""
    settings = merged(answer.study.settings, (OUTSIDE | {"one date": ONE_DATE})[departure])
    settings |= {"seed": 2, "replicates": replicates}
    settings["estimators"] = [PEER, dict(answer.sample.summariser)]
    results = studies.run(studies.Study(departure, **settings), jobs=jobs)
    others = Simulated.of(results, answer.sample)
    return others, tried_on(answer.used, others, answer.seen)


def measured(others, trials):
    """The coverage, and the log errors of the method and of its peer on the same stocks."""
    table = scores(others, trials).set_index("estimator")
    covered, near = share_of(trials["covered"]), share_of(trials["covered"][trials["near"]])
    row = {"stocks": covered.tries, "coverage": covered.value, "mcse": covered.mcse}
    row |= {"near_coverage": near.value, "near_mcse": near.mcse}
    for name in (THIS_METHOD, PEER):
        for measure in ("log_bias", "log_rmse", "log_rmse_mcse", "near_log_rmse"):
            row[f"{name} {measure}"] = table.loc[name, measure]
    return row


def main(replicates=None, replicates_outside=500, names=()):
    lives = STOCKS | IN_MONTHS
    for name in names or lives:
        life, in_months = lives[name], name in IN_MONTHS
        with tempfile.TemporaryDirectory() as folder:
            file = write_fish(Path(folder) / "fish.csv", *life, in_months=in_months)
            answer = studies.estimate(file, replicates=replicates).answer
        rows = {"within the ranges": measured(answer.held_back, answer.trials)}
        for departure in [*OUTSIDE, "one date"] if in_months else OUTSIDE:
            rows[departure] = measured(*outside(answer, departure, replicates_outside))
        found = "{M:.3g} ({M_lower:.3g} to {M_upper:.3g})".format(**answer.interval)
        print(f"\n{name}: true M {life[0]}, estimated {found}. {answer.reason}")
        print(pd.DataFrame(rows).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), names=sys.argv[3:])
