"""The README's commands, timed whole: in a release, and here.

``cold`` is the first run of the release's blue shark study, which compiles its kernels; ``warm`` is
the next; and ``compare`` is a light command. It needs git, and a clone with its history. Both
versions run on this Python and its libraries, in turn.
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
#: The commit of version 0.2.0.
RELEASE = "b7f27aa"


def seconds(source, kernels, *arguments):
    """Time a command of the copy of opmodel in ``source``, with its kernels kept in ``kernels``."""
    settings = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(kernels)}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "studies", *arguments]
    start = time.perf_counter()
    ran = subprocess.run(command, cwd=kernels.parent, env=settings, capture_output=True)
    if ran.returncode:
        sys.exit(ran.stderr.decode())
    return round(time.perf_counter() - start, 2)


def one_turn(source, study, folder):
    """Time each command, starting with no kernel compiled."""
    folder.mkdir()
    kernels = folder / "kernels"
    times = {run: seconds(source, kernels, "run", study, "--out", run) for run in ("cold", "warm")}
    assert all((folder / run / "report.html").exists() for run in times)
    light = [seconds(source, kernels, "compare", "blue-shark") for _ in range(3)]
    return times | {"compare": statistics.median(light)}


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
        for source in sources.values():  # As pip does on installing.
            packages = [source / name for name in ("opmodel", "estimators", "studies")]
            subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
        turns = {name: [] for name in sources}
        for run in range(arguments.runs):
            for name, source in sources.items():
                turns[name].append(one_turn(source, study, folder / f"{name}-{run}"))
    found = {}
    for command in ("cold", "warm", "compare"):
        times = {name: [turn[command] for turn in turns[name]] for name in sources}
        share = statistics.median(times["here"]) / statistics.median(times["release"])
        found[command] = {"seconds": times, "share_of_release": round(share, 2)}
    print(json.dumps(found))


if __name__ == "__main__":
    main()
