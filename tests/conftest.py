import gc
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

import opmodel
from studies.cli import main
from studies.life_history.fish.fits import joint_draws
from studies.runtime import thread_pools

# Importing, and compiling kernels, make millions of objects that the collector would keep visiting.
gc.set_threshold(100_000)
thread_pools().limit(limits=1)
# What a test finds on standard error must not depend on how long it took.
os.environ["OPMODEL_PROGRESS_SECONDS"] = "inf"


def pytest_addoption(parser):
    parser.addoption(
        "--full-size",
        "--full-sweep",
        action="store_true",
        help="run the long statistical checks at full size, and print the table of tests/sweep",
    )


def pytest_configure(config):
    examples = 30 if config.getoption("--full-size") else 20
    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=examples, database=None
    )
    settings.load_profile("seeded")


def pytest_collection_finish():
    gc.collect()
    gc.freeze()


def pytest_terminal_summary(terminalreporter):
    """Print the table of docs/checks.md, if the full sweep was run."""
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    rows = [row for one in reports for name, row in one.user_properties if name == "sweep row"]
    if rows:
        header = "| Estimator | Design | Replicates | Bias, % | Coverage, % | Failed | Shortfall |"
        terminalreporter.write_line("\n".join([header, "|---|---|--:|--:|--:|--:|---|", *rows]))


@pytest.fixture(scope="session", autouse=True)
def one_copy():
    """New processes run the copy under test, whose kernels are compiled, and not one installed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(opmodel.__file__).parents[1]), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder of real data sets, which are not part of the project."""
    folder = os.environ.get("OPMODEL_REFERENCE_DIR")
    if not folder:
        pytest.skip("OPMODEL_REFERENCE_DIR is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def size(pytestconfig):
    """Gives a long check its usual size, or with ``--full-size`` its full one."""
    return lambda usual, full: full if pytestconfig.getoption("--full-size") else usual


@pytest.fixture
def unpainted(monkeypatch):
    """Figures are built and saved, but blank: for tests of figures that another test paints."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture
def untabulated(monkeypatch):
    """A run into a folder writes its chunks and its cube, but no summaries or tables."""
    monkeypatch.setattr("studies.simulation.report.page._write_tables", lambda *_: None)


@pytest.fixture
def few_draws(monkeypatch):
    """Fish are resampled 100 times: for tests that do not look at the width of an interval."""
    monkeypatch.setattr(
        "studies.life_history.fish.analysis.joint_draws", partial(joint_draws, draws=100)
    )


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Runs the test in an empty folder."""
    monkeypatch.chdir(tmp_path)


@dataclass
class Ran:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        ran = Ran(ended.value.code or 0, *capsys.readouterr())
        assert ran.code == code, ran.err
        return ran

    return run
