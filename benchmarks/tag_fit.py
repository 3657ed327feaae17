"""The work of tag_fit.R: one cold start on one core, with set-up and standard errors."""

import argparse
import json
from dataclasses import replace

import numpy as np
from baseline import median_seconds, times_faster
from threadpoolctl import threadpool_limits

from estimators import fit_tags
from estimators.tagging.multistate.objective import Surface
from studies import read_tags


def gradient_seconds(surface, x):
    """The objective is computed with each gradient."""
    return median_seconds(lambda: [surface.evaluate(x) for _ in range(200)], 5) / 200


def scaling(data, model, seconds):
    """The same programme repeated until it has about ten times the cells."""
    steps = round(len(data.effort) * 10**0.5)
    rows = np.concatenate([np.arange(6), 6 + np.arange(steps - 6) % 36])
    tables = {name: getattr(data, name)[rows] for name in ("releases", "effort", "efficiency")}
    recoveries = np.zeros(tables["effort"].shape * 2)
    for step, row in enumerate(rows):
        own = data.recoveries[row, :, row : row + steps - step]
        recoveries[step, :, step : step + own.shape[1]] = own
    small, large = (
        Surface(one, model, one.efficiency)
        for one in (data, replace(data, recoveries=recoveries, **tables))
    )
    return {
        "cells_ratio": round(large.reachable.sum() / small.reachable.sum(), 1),
        "gradient_time_ratio": round(gradient_seconds(large, large.start(0.6)) / seconds, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the menhaden ADMB .dat file")
    parser.add_argument("--against-r", action="store_true", help="run the TMB script too")
    parser.add_argument("--scaling", action="store_true", help="time ten times the cells too")
    arguments = parser.parse_args()
    data, model = read_tags(arguments.data)
    fit = fit_tags(data, model, starts=1)
    with threadpool_limits(1):
        timings = {
            "gradient_seconds": gradient_seconds(fit.surface, fit.minimum.x),
            "fit_seconds": median_seconds(lambda: fit_tags(data, model, starts=1).log_m_se, 5),
        }
    found = {"M": round(fit.m, 6), "log_M_se": round(fit.log_m_se, 6)}
    found["objective"] = round(fit.objective, 4)
    found |= {key: float(f"{value:.3g}") for key, value in timings.items()}
    if arguments.scaling:
        found |= scaling(data, model, timings["gradient_seconds"])
    if arguments.against_r:
        found |= times_faster(found, timings, "tag_fit.R", arguments.data)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
