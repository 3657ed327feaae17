"""The work of blue_shark.R through the public runner: one scenario, 500 fish, eight estimators."""

import argparse
import json

from baseline import median_seconds, times_faster

import studies


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("replicates", nargs="?", type=int, default=1000)
    parser.add_argument("--against-r", action="store_true", help="run the R script too")
    arguments = parser.parse_args()
    runs = []

    def work(replicates=arguments.replicates):
        study = studies.Study(
            stock={"species": "blue-shark", "last_age": 25},
            sampling={"fish": 500},
            estimators=["table2"],
            replicates=replicates,
        )
        runs[:] = [studies.run(study, jobs=1).cube["estimate"].mean(("scenario", "replicate"))]

    work(2)  # Loads the compiled code.
    found = {"replicates": arguments.replicates, "seconds": round(median_seconds(work, 3), 4)}
    for key, name in (("mean_hoenig", "hoenig_1983"), ("mean_jensen_k", "jensen_1996_k")):
        found[key] = round(float(runs[0].sel(estimator=name)), 4)
    if arguments.against_r:
        found |= times_faster(found, ["seconds"], "blue_shark.R", arguments.replicates)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
