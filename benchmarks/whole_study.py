"""A release's blue shark study, report included: the time that it takes there, and here.

It needs git, and a clone with its history. Both run on this Python and its libraries, in turn.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
#: The commit of version 0.1.0.
RELEASE = "52288d0"


def seconds(source, study, out, *options):
    """Time the whole command, as the copy of opmodel in the folder ``source`` runs it."""
    command = [sys.executable, "-m", "studies", "run", study, "--out", out, *options]
    settings = os.environ | {"PYTHONPATH": str(source)}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    ran = subprocess.run(
        command, cwd=out.parent, env=settings, capture_output=True, encoding="utf-8"
    )
    if ran.returncode or not (out / "report.html").exists():
        sys.exit(ran.stderr)
    return round(time.perf_counter() - start, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", arguments.release], cwd=HERE)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        (study,) = (folder / "release" / "studies").rglob("blue-shark.toml")
        sources = {"release": folder / "release", "here": HERE}
        for name, source in sources.items():  # This compiles the kernels.
            seconds(source, study, folder / f"{name}-first", "--replicates", "3", "--jobs", "1")
        times = {name: [] for name in sources}
        for run in range(arguments.runs):
            for name, source in sources.items():
                times[name].append(seconds(source, study, folder / f"{name}-{run}"))
    ratio = statistics.median(times["release"]) / statistics.median(times["here"])
    print(json.dumps({"seconds": times, "seconds_ratio": round(ratio, 2)}))


if __name__ == "__main__":
    main()
