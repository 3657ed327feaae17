"""Run input just inside and just past each limit, with the address space capped at 4 GB.

    python benchmarks/limits.py [CASE ...] [--seconds N] [--only inside|past]

It prints a row for each run, and exits 1 if input inside a limit did not run or input past one was
not refused by that limit. A run is stopped after N processor seconds, and then shows only the
memory that it had needed so far. Compile the kernels first, by running it twice. Linux only.
"""

import argparse
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from limit_cases import CASES

CAP_BYTES = 4_000_000_000
#: A new process starts with its parent's peak memory, so the input is built in one of its own.
_BUILD = "from limit_cases import CASES; print(CASES[{name!r}].build({size}))"


def measure(name: str, inside: bool, seconds: int) -> tuple[str, float, float]:
    """Build one case's input and run it. Give the outcome, processor seconds and peak MB."""
    case = CASES[name]
    paths = [str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH", "")]
    # BLAS reserves addresses for a thread a core, which would make outcomes depend on the machine.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile("w+", encoding="utf-8") as errors,
    ):
        build = _BUILD.format(name=name, size=case.inside if inside else case.past)
        place = {"cwd": folder, "env": environment, "text": True}
        built = subprocess.run([sys.executable, "-c", build], capture_output=True, **place)
        if built.returncode:
            return f"FAILED to build: {built.stderr.splitlines()[-1]}", 0, 0
        command = [sys.executable, "-m", case.module, *built.stdout.splitlines()[-1].split()]
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=cap, **place
        )
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        outcome = _outcome(process.returncode, errors.read(), inside, case.limit)
    return outcome, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6


def _outcome(code: int, errors: str, inside: bool, limit: int) -> str:
    last = errors.partition("error: ")[2].strip() or errors.strip().rpartition("\n")[2]
    if "Traceback" in errors:
        return f"FAILED with a traceback: {last[:200]}"
    if inside and code == 0:
        return "ran"
    if inside and code == -signal.SIGXCPU:
        return "still running"
    if not inside and code == 2 and re.search(rf"\b{limit}\b", last.replace(",", "")):
        return "refused"
    return f"FAILED with exit {code}: {' '.join(last.split())[:200]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seconds", type=int, default=600, help="processor time for each run")
    parser.add_argument("--only", choices=["inside", "past"])
    given = parser.parse_args()
    if unknown := set(given.cases) - CASES.keys():
        parser.error(f"there is no case {min(unknown)}")
    print("| Case | Input | Outcome | Seconds | Peak MB |\n|---|---|---|--:|--:|")
    failed = False
    for name in given.cases or CASES:
        for side in [given.only] if given.only else ["inside", "past"]:
            outcome, seconds, peak = measure(name, side == "inside", given.seconds)
            print(f"| {name} | {side} | {outcome} | {seconds:.0f} | {peak:,.0f} |", flush=True)
            failed |= outcome.startswith("FAILED")
    sys.exit(failed)


if __name__ == "__main__":
    main()
