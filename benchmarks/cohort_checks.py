"""How often the cohort models' check of fit raises a caution, and what widening does to coverage.

Each model is fitted in its world of the sweep, and again with an F that varies between releases.

    python benchmarks/cohort_checks.py [REPLICATES]
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from estimators.results import USABLE, Z95
from estimators.tagging.goodness_of_fit import LEVEL, FitCheck
from opmodel import Scenario, Streams, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sweep.return_cases import RETURN_CASES

#: The CV of F between releases in each step.
CV = 0.25


def overdispersed(scenario):
    settings = scenario.model_dump(exclude_unset=True)
    settings["tag_returns"]["f_cv"] = CV
    return Scenario(**settings | {"stock": scenario.stock})


def scores(estimator, world):
    """Of the fits that can be used: the percentages flagged and covering, and their number."""
    found, truth = estimator.apply(world.observations), world.truth(estimator.target)
    ok = np.isin(found.status, USABLE)
    covered = (found.lower <= truth) & (truth <= found.upper)
    flagged = found.diagnostics["fit_p_value"] < LEVEL
    return 100 * flagged[ok].mean(), 100 * covered[ok].mean(), ok.sum()


def main(replicates=400):
    print("| Estimator | Design | Flagged, right | Flagged | Not widened | Widened | Failed |")
    streams = Streams(2, range(int(replicates)))
    for estimator, design in RETURN_CASES:
        correct, _, _ = scores(estimator, simulate(design.scenario, streams, estimator.inputs))
        world = simulate(overdispersed(design.scenario), streams, estimator.inputs)
        flagged, widened, usable = scores(estimator, world)
        with patch.multiple(FitCheck, widening=1.0, quantile=Z95):
            _, plain, _ = scores(estimator, world)
        cells = " | ".join(f"{share:.1f}" for share in (correct, flagged, plain, widened))
        print(
            f"| `{estimator.id}` | {design.name} | {cells} | {len(streams) - usable} |", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
