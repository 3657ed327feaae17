"""Each fault of a cluster, with real processes on 127.0.0.1, and where the work ran."""

import json
import multiprocessing
import os
import re
import signal
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support import assert_same_cube

from studies import open_results, run
from studies.runtime import processor
from studies.simulation.run import cluster
from studies.simulation.run.store import Store

pytestmark = [
    pytest.mark.extras,
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals"),
]

REPLICATES = 60  # In chunks of five.
# Its estimate is a random number, by which a test tells the replicate to stop or to crash.
PLUG_IN = """
import colorsys, os, time
from pathlib import Path
from estimators import estimator
import cluster_helper

@estimator(slow=True)
def traced(k_per_yr, rng):
    value = cluster_helper.draw(rng) * colorsys.ONE_THIRD
    folder = Path(os.environ["CLUSTER_TRACES"])
    with open(folder / "ran", "a") as log:
        log.write(f"{os.getpid()} {value!r}\\n")
    if (folder / f"crash {value!r}").exists():
        os._exit(1)
    while (folder / f"hold {value!r}").exists():
        time.sleep(0.01)
    return value
"""


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Bench:
    """A study, its results from one process, and the processes that a test has started."""

    def __init__(self, folder):
        import cluster_support

        self.jobs, self.folder, self.started = cluster_support, folder, []
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(["cluster_support"])
        self.home, self.traces = folder / "elsewhere", folder / "traces"
        self.home.mkdir()
        self.traces.mkdir()
        self.study = folder / "study.toml"
        settings = {"replicates": REPLICATES, "estimators": ["estimators.py"]}
        self.study.write_text(tomli_w.dumps(settings | cluster_support.STOCK), encoding="utf-8")
        (folder / "estimators.py").write_text(PLUG_IN, encoding="utf-8")
        (folder / "cluster_helper.py").write_text(
            "def draw(rng): return rng.uniform(0.1, 1)", encoding="utf-8"
        )
        self.alone = run(self.study, jobs=1).cube
        self.values = [repr(value) for value in self.alone["estimate"].values.ravel().tolist()]

    def begin(self, folder):
        self.out, self.log = folder / "out", folder / "log"
        for path in self.traces.iterdir():
            path.unlink()
        (self.traces / "ran").touch()
        self.scheduler = self.server(self.jobs.scheduler)

    def end(self):
        while self.started:
            self.kill(self.started.pop())

    def kill(self, process):
        process.kill()
        process.join()

    def start(self, job, *arguments, **options):
        process = self.context.Process(target=job, args=arguments, kwargs=options)
        process.start()
        self.started.append(process)
        return process

    def server(self, job, *arguments, **options):
        process = self.start(job, self.home, *arguments, **options)
        file = self.home / f"{process.pid}.address"
        wait_for(lambda: file.exists() or not process.is_alive())
        process.address = file.read_text(encoding="utf-8")
        file.unlink()
        return process

    def worker(self, **options):
        return self.server(self.jobs.worker, self.scheduler.address, **options)

    def run(self, **settings):
        self.log.write_text("", encoding="utf-8")
        arguments = ["run", self.study, "--scheduler", self.scheduler.address, "--out", self.out]
        arguments = [*map(str, arguments), "--no-report"]
        self.client = self.start(self.jobs.command, arguments, self.log, settings)

    def mark(self, what, replicate):
        """Make a replicate, counted from 1, hold its worker or crash it while a file is there."""
        path = self.traces / f"{what} {self.values[replicate - 1]}"
        path.touch()
        return path

    def run_up_to(self, replicate, **settings):
        """Start a run on one worker, and wait until all the chunks before this one are saved."""
        hold, worker = self.mark("hold", replicate), self.worker()
        self.run(**settings)
        wait_for(lambda: self.saved() >= set(range(1, replicate)) and replicate in self.ran(worker))
        return hold, worker

    def ran(self, process):
        """The replicates that a process has begun."""
        lines = re.findall(r"(\d+) (.*)\n", (self.traces / "ran").read_text(encoding="utf-8"))
        return {self.values.index(value) + 1 for pid, value in lines if int(pid) == process.pid}

    def saved(self):
        spans = (re.findall(r"\d+", path.name)[1:] for path in self.out.glob("chunks/*.npz"))
        return {one for first, last in spans for one in range(int(first), int(last) + 1)}

    @contextmanager
    def onlooker(self):
        """A function that counts the tasks that the scheduler knows of."""
        from distributed import Client

        with Client(self.scheduler.address, set_as_default=False) as client:
            yield lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def told(self, words):
        wait_for(lambda: words in self.log.read_text(encoding="utf-8"))

    def ended(self, code):
        """What the run said, which is short. It must have computed nothing itself."""
        self.client.join(120)
        said = self.log.read_text(encoding="utf-8")
        assert self.client.exitcode == code, said
        assert "Traceback" not in said
        assert code == 0 or len(said.splitlines()) <= 6, said
        assert not self.ran(self.client)
        return said

    def finished(self):
        self.ended(0)
        assert_same_cube(open_results(self.out).cube, self.alone)

    def resumes(self):
        """On a new cluster, the same command computes just what was missing."""
        missing = set(range(1, REPLICATES + 1)) - self.saved()
        self.end()
        self.begin(self.out.parent)
        worker = self.worker()
        self.run()
        self.finished()
        assert self.ran(worker) == missing != set()


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
        patch.setenv("CLUSTER_TRACES", str(folder / "traces"))
        yield Bench(folder)


@pytest.fixture
def bench(shared_bench, tmp_path):
    try:
        shared_bench.begin(tmp_path)
        yield shared_bench
    finally:
        shared_bench.end()


def test_one_worker_with_one_thread_does_all_the_work_of_a_study_in_memory(bench):
    worker = bench.worker()
    assert_same_cube(run(bench.study, scheduler=bench.scheduler.address).cube, bench.alone)
    assert bench.ran(worker) == set(range(1, REPLICATES + 1))
    assert len((bench.traces / "ran").read_text(encoding="utf-8").splitlines()) == REPLICATES


def test_a_worker_that_joins_late_is_used_and_takes_over_from_one_that_is_lost(bench):
    hold, first = bench.run_up_to(11)
    late = bench.worker(threads=2, processor="Darwin arm64 apple-m1")
    wait_for(lambda: REPLICATES in bench.saved())
    bench.kill(first)
    hold.unlink()
    bench.finished()
    assert bench.ran(first) == set(range(1, 12))
    assert bench.ran(late) == set(range(11, REPLICATES + 1))
    counts = json.loads(open_results(bench.out).cube.attrs["processors"])
    assert counts == {processor(): 10, "Darwin arm64 apple-m1": 50}
    assert "different kinds of processor" in bench.log.read_text(encoding="utf-8")


def test_the_user_is_told_of_each_wait(bench):
    hold = bench.mark("hold", 1)
    bench.run(SILENCE_SECONDS=1)
    bench.told("there are no workers; waiting up to 3,600 s")
    worker = bench.worker()
    bench.told("no chunk has come back for 1 s; still waiting for replicates 1 to 5 of scenario 1")
    hold.unlink()
    bench.finished()
    assert len(bench.ran(worker)) == REPLICATES


def test_the_wait_for_a_first_worker_ends(bench):
    bench.run(FIRST_WORKER_SECONDS=0)
    assert "there are no workers, and none joined" in bench.ended(2)
    assert not bench.saved()


def test_a_chunk_that_kills_each_new_worker_is_named(bench):
    hold, worker = bench.run_up_to(11)
    bench.mark("crash", 13)
    hold.unlink()
    for _ in range(3):
        worker.join(120)
        assert max(bench.ran(worker)) == 13
        worker = bench.worker()
    said = bench.ended(2)
    assert "4 workers in turn died while they held replicates 11 to 15 of scenario 1" in said
    assert worker.address in said
    assert bench.saved() == set(range(1, 11))
    bench.resumes()


def test_a_chunk_that_kills_the_only_worker_ends_the_run(bench):
    hold, worker = bench.run_up_to(11, NEXT_WORKER_SECONDS=0)
    bench.mark("crash", 13)
    hold.unlink()
    said = bench.ended(2)
    assert "all the workers have gone; waiting" in said
    assert "the first unfinished chunk is replicates 11 to 15 of scenario 1" in said
    assert bench.ran(worker) == set(range(1, 14))
    assert bench.saved() == set(range(1, 11))
    bench.resumes()


UNFIT = {
    "no opmodel": ({"opmodel": False}, "cannot import opmodel"),
    "other numpy": ({"versions": {"numpy": "1.0"}}, f"has numpy 1.0, not {np.__version__}"),
    "other code": ({"versions": {"opmodel_code": "abc"}}, "has opmodel code abc, not"),
    "no library": ({"hidden": "colorsys"}, "lacks something that the study imports"),
}


@pytest.mark.parametrize("fault", ["no opmodel", "other code"])
def test_an_unfit_worker_is_refused_before_any_work(bench, fault):
    options, words = UNFIT[fault]
    fit, unfit = bench.worker(), bench.worker(**options)
    bench.run()
    assert f"worker {unfit.address} {words}" in bench.ended(2)
    assert bench.ran(fit) == bench.ran(unfit) == bench.saved() == set()


@pytest.mark.parametrize("fault", ["no opmodel", "other numpy", "no library"])
def test_an_unfit_worker_that_joins_late_is_refused(bench, fault):
    options, words = UNFIT[fault]
    bench.run_up_to(11)
    unfit = bench.worker(**options)
    assert f"worker {unfit.address} {words}" in bench.ended(2)
    assert not bench.ran(unfit)
    assert bench.saved() == set(range(1, 11))
    if fault == "no opmodel":
        bench.resumes()


@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
def test_a_lost_scheduler_ends_the_run(bench, how):
    frozen = how == "SIGSTOP"
    _, worker = bench.run_up_to(11, **({"ANSWER_SECONDS": 5} if frozen else {}))
    os.kill(bench.scheduler.pid, getattr(signal, how))
    assert "the scheduler has stopped" in bench.ended(2)
    assert bench.ran(worker) == set(range(1, 12))
    assert bench.saved() == set(range(1, 11))
    if not frozen:
        bench.resumes()


def test_few_chunks_are_on_the_cluster_at_once_and_ctrl_c_leaves_none(bench):
    hold, worker = bench.run_up_to(26, SPARE_CHUNKS=2, CHUNKS_PER_THREAD=1)
    with bench.onlooker() as tasks:
        # Of 12 chunks, five are finished and forgotten, and at least four are not yet sent.
        wait_for(lambda: 1 <= tasks() <= 3)
        os.kill(bench.client.pid, signal.SIGINT)
        assert "Stopped. Finished chunks are kept" in bench.ended(130)
        wait_for(lambda: tasks() == 0)
    assert bench.ran(worker) == set(range(1, 27))
    assert bench.saved() == set(range(1, 26))
    hold.unlink()
    bench.run()
    bench.finished()


def test_an_interruption_while_saving_lets_go_of_the_cluster(bench, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Store, "__setitem__", interrupted)
    bench.mark("hold", 6)
    worker = bench.worker()
    with pytest.raises(KeyboardInterrupt) as kept_as_in_a_notebook:
        run(bench.study, scheduler=bench.scheduler.address, out=bench.out)
    with bench.onlooker() as tasks:
        wait_for(lambda: tasks() == 0, 20)
    assert kept_as_in_a_notebook.traceback
    assert bench.ran(worker) >= set(range(1, 6))


def test_no_scheduler_is_a_message(bench, cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held by this test, and not listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "no Dask scheduler" in cli("run", bench.study, "--scheduler", address, code=2).err
