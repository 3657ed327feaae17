"""The cost of a drawn replicate, against a fixed one of the same size, on one core."""

import argparse
import json
import statistics
import time
import warnings

import studies
from studies.simulation.run.runner import work_for


def milliseconds(study, replicates=None):
    """Processor time for each replicate, in chunks as a run computes them; by default, one."""
    work = work_for(study, "base")
    replicates = replicates or min(work.chunk_size, 100)
    started = time.process_time()
    for start in range(0, replicates, work.chunk_size):
        work.compute(range(start, min(start + work.chunk_size, replicates)))
    return 1000 * (time.process_time() - started) / replicates


def fixed_copies(drawn, stocks):
    """A fixed study of each of the first stocks, so that the two sides are of one size."""
    members = drawn.settings["estimators"]
    return [
        studies.Study(**dict(drawn.scenario_of("base", replicate)), estimators=members)
        for replicate in range(1, stocks + 1)
    ]


def compare(drawn, stocks, rounds):
    fixed = fixed_copies(drawn, stocks)
    milliseconds(drawn, 2)  # Loads the compiled code.
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(statistics.median(milliseconds(drawn, stocks) for _ in range(3)))
        theirs.append(statistics.mean(milliseconds(one) for one in fixed))
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    return {
        "drawn_ms": round(ours, 2),
        "fixed_ms": round(theirs, 2),
        "ratio": round(ours / theirs, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=100, help="How many are run both ways.")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", studies.Note)
    many = studies.load_study("many-stocks")
    designs = {
        "many-stocks": many,
        "default estimators": many.changed(estimators=["default"]),
        "one formula": many.changed(estimators=["hamel_cope_2022"]),
    }
    found = {name: compare(one, options.stocks, options.rounds) for name, one in designs.items()}
    print(json.dumps(found))


if __name__ == "__main__":
    main()
