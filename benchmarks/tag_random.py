"""The work of tag_random.R: the random-effects fit on one core, with set-up and standard errors.

The baseline makes one start, and this makes the usual six.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
from baseline import median_seconds, times_faster

from estimators import fit_tags
from studies import read_tags
from studies.runtime import thread_pools


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the menhaden ADMB .dat file")
    parser.add_argument("efficiency", nargs="?", type=float, help="use this one everywhere")
    parser.add_argument("--against-r", action="store_true", help="run the TMB script too")
    arguments = parser.parse_args()
    data, model = read_tags(arguments.data)
    if arguments.efficiency:
        data = replace(data, efficiency=np.full(data.effort.shape, arguments.efficiency))

    def fitted():
        return fit_tags(data, model, "random-effects")

    with thread_pools().limit(limits=1):
        fit = fitted()
        seconds = median_seconds(lambda: fitted().log_m_se, 3)
        with_all_errors = median_seconds(lambda: fitted().standard_errors, 3)
    found = {"M": round(fit.m, 5), "log_M_se": round(fit.log_m_se, 5)}
    found |= {"objective": round(fit.objective, 3)}
    found |= {"dispersion": round(fit.parameters.dispersion, 4)}
    found |= {name: round(value, 4) for name, value in fit.spreads._asdict().items()}
    found |= {"fit_seconds": round(seconds, 3), "all_errors_seconds": round(with_all_errors, 3)}
    if arguments.against_r:
        given = filter(None, (arguments.data, arguments.efficiency))
        found |= times_faster(found, ["fit_seconds"], "tag_random.R", *given)
        found["all_errors_seconds_ratio"] = round(found["r"]["fit_seconds"] / with_all_errors, 1)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
