"""The work of catch_at_age.R: one cold start on one core, with set-up and standard errors."""

import argparse
import json
from pathlib import Path

from baseline import processor_seconds, times_faster
from threadpoolctl import threadpool_limits

from estimators.assessment.fit import fit_assessment
from studies import read_assessment


def gradient_seconds(fit):
    """The objective is computed with each gradient, and each is called from Python."""
    objective, x = fit.surface.objective, fit.minimum.x
    return processor_seconds(lambda: objective(x), 5, 10_000)


def standard_errors(data):
    fit = fit_assessment(data, starts=1)
    return fit.log_m_se, fit.log_terminal_ssb_se


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="an ASAP3 .dat file or a folder of Lowestoft files")
    parser.add_argument("--against-r", action="store_true", help="run the TMB script too")
    arguments = parser.parse_args()
    data = read_assessment(arguments.data)
    fit = fit_assessment(data, starts=1)
    with threadpool_limits(1):
        timings = {
            "gradient_seconds": gradient_seconds(fit),
            "fit_seconds": processor_seconds(lambda: standard_errors(data), 5, 40),
        }
    found = {
        "objective": round(fit.objective, 4),
        "M": round(fit.m, 6),
        "log_M_se": round(fit.log_m_se, 6) if fit.converged else None,
        "terminal_SSB": float(f"{fit.terminal_ssb:.7g}"),
    }
    found |= {key: float(f"{value:.3g}") for key, value in timings.items()}
    if arguments.against_r:
        found |= times_faster(found, timings, "catch_at_age.R", arguments.data)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
