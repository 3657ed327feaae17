"""Timing on one core, and the R baselines that the timings are compared with."""

import json
import shutil
import statistics
import subprocess
import sys
import time
import timeit
from pathlib import Path


def median_seconds(work, times):
    spans = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        spans.append(time.perf_counter() - start)
    return statistics.median(spans)


def processor_seconds(work, batches, calls=1):
    """The processor time of one call, from the median of some batches of calls."""
    spans = timeit.repeat(work, timer=time.process_time, repeat=batches, number=calls)
    return statistics.median(spans) / calls


def times_faster(ours, keys, script, *arguments):
    """Run an R script now, and give the ratio of its timings to ours."""
    if not shutil.which("Rscript"):
        sys.exit("--against-r needs Rscript on the path")
    command = ["Rscript", str(Path(__file__).with_name(script)), *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    theirs = json.loads(output.strip().splitlines()[-1])
    return {"r": theirs} | {f"{key}_ratio": round(theirs[key] / ours[key], 1) for key in keys}
