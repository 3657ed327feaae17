"""ELEFAN's 9,860-point grid on the clam Abra alba, beside the same work in plain NumPy."""

import argparse
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import processor_seconds
from threadpoolctl import threadpool_limits

from estimators import fit_elefan
from estimators.lengths.elefan_kernel import find_peaks, restructure
from opmodel.lengths.records import LengthFrequencies

LINF, K, ANCHOR = np.linspace(8, 16, 17), np.linspace(0.2, 3, 29), np.linspace(0.025, 0.975, 20)


def read(path):
    """Counts by date and the midpoint of a 1 mm bin. Lengths stay in mm."""
    wide = pd.read_csv(path).pivot(index="date", columns="length_mm", values="count").fillna(0)
    dates, middles = pd.to_datetime(wide.index), wide.columns.to_numpy()
    when = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    edges = np.append(middles - 0.5, middles[-1] + 0.5)
    return LengthFrequencies(edges_cm=edges, count=wide.to_numpy(), time=when)


def in_numpy(lengths):
    """The best ESP at each Linf and K, with every Linf, anchor and cohort in one array."""
    peaks = find_peaks(np.array([restructure(row) for row in lengths.count]), flagging=True)
    esp = np.zeros((len(LINF), len(K), len(ANCHOR)))
    for at, k in enumerate(K):
        for when, score, run in zip(lengths.time, peaks.score, peaks.run, strict=True):
            age = (when - ANCHOR[:, None]) % 1 + np.arange(np.ceil(np.log(20) / k))
            length = -LINF[:, None, None] * np.expm1(-k * age)
            hit = np.searchsorted(lengths.edges_cm, length, "right")
            scores, runs = np.pad(score, 1)[hit], np.pad(run, 1, constant_values=-1)[hit]
            esp[:, at] += np.minimum(scores, 0).sum(axis=2)
            for peak in np.unique(run[run >= 0]):
                inside = runs == peak
                once = (scores * inside).sum(axis=2)
                esp[:, at] += np.where(inside.sum(axis=2) > 1, score[run == peak].max(), once)
    return esp.max(axis=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="alba.csv; by default, in OPMODEL_REFERENCE_DIR")
    given, folder = parser.parse_args().data, os.environ.get("OPMODEL_REFERENCE_DIR")
    if not (given or folder):
        parser.error("name alba.csv, or set OPMODEL_REFERENCE_DIR")
    lengths = read(given or Path(folder, "data", "samples", "alba.csv"))

    def ours():
        return fit_elefan(lengths, linf_cm=LINF, k_per_yr=K, anchor=ANCHOR)

    fit = ours()
    np.testing.assert_allclose(np.log10(10 * fit.surface) * fit.asp, in_numpy(lengths), atol=1e-9)
    with threadpool_limits(1):
        compiled = processor_seconds(ours, 21)
        plain = processor_seconds(lambda: in_numpy(lengths), 21)
    found = {"evaluations": fit.grid.points, "best_Rn": round(fit.score, 9)}
    found |= {"Linf": fit.linf_cm, "K": round(fit.k_per_yr, 9), "t_anchor": round(fit.anchor, 9)}
    found |= {"cpu_seconds": round(compiled, 5), "numpy_cpu_seconds": round(plain, 5)}
    print(json.dumps(found | {"times_faster": round(plain / compiled, 1)}))


if __name__ == "__main__":
    main()
