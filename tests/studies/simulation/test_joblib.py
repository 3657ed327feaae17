"""joblib runs the replicates and paints the figures, and no back end changes a bit."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures.process import BrokenProcessPool

import joblib
import pytest
from joblib.parallel import BACKENDS, LokyBackend, ThreadingBackend
from support import assert_same_cube

from opmodel.core import first_run
from studies import Study, run
from studies.errors import collecting_messages
from studies.output import painting, style
from studies.output.progress import COMPILING
from studies.simulation.report.sections import SECTIONS
from studies.simulation.run import backends, tasks
from studies.simulation.run.chunks import Work
from studies.simulation.run.workers import ALONE, Jobs, choose_jobs

STUDY = Study(
    stock={"species": "blue-shark"},
    tagging={"releases": [500, 500, 0, 0], "survey_f_per_yr": 0.1},
    estimators=["hoenig_1983", "chapman_robson", "tag_hoenig", "tag_decline"],
    factors={"sampling.fish": [30, 70], "tagging.efficiency": [0.5, 0.9]},
    replicates=4,
)


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr("joblib._parallel_backends.cpu_count", lambda: 2)


@pytest.fixture(scope="module")
def alone():
    return run(STUDY, jobs=1).cube


@pytest.fixture
def recording(monkeypatch):
    """Registers a back end that notes each call's function, and stands for other machines."""
    calls = []

    class Recording(ThreadingBackend):
        supports_sharedmem = False

        def submit(self, func, callback=None):
            calls.extend((function, arguments) for function, arguments, _ in func.items)
            return super().submit(func, callback)

    monkeypatch.setitem(BACKENDS, "recording", None)
    joblib.register_parallel_backend("recording", Recording)
    return calls


def test_a_registered_back_end_receives_the_chunks(recording, alone):
    with joblib.parallel_config("recording"):
        assert_same_cube(run(STUDY).cube, alone)
    chunks = [chunk for _, (task, *_) in recording for chunk in task.chunks]
    assert sorted(chunks) == [(scenario, 0, 4) for scenario in range(4)]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_every_back_end_gives_the_same_bits(backend, alone, tmp_path, untabulated):
    with joblib.parallel_config(backend, n_jobs=2):
        assert_same_cube(run(STUDY).cube, alone)
        assert_same_cube(run(STUDY, out=tmp_path, report=False).cube, alone)


def test_the_sequential_back_end_starts_no_process(alone, monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a process was started")

    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", refuse)
    monkeypatch.setattr(LokyBackend, "configure", refuse)
    computed, score = [], Work.score
    monkeypatch.setattr(Work, "score", lambda *a: computed.append(os.getpid()) or score(*a))
    with joblib.parallel_config("sequential"):
        assert_same_cube(run(STUDY, jobs=2).cube, alone)
    assert computed == [os.getpid()] * 4


@pytest.mark.parametrize(
    ("configured", "jobs", "expected"),
    [
        ({}, None, Jobs(2, chosen=False)),
        ({}, 1, Jobs(1)),
        ({"n_jobs": 1}, None, Jobs(1)),
        ({"n_jobs": 3}, None, Jobs(3)),
        ({"n_jobs": 1}, 2, Jobs(2)),
        ({"backend": "threading"}, None, Jobs(2)),
        ({"backend": "threading", "n_jobs": 3}, 5, Jobs(5)),
    ],
)
def test_the_configuration_chooses_the_jobs_unless_they_are_given(configured, jobs, expected):
    with joblib.parallel_config(**configured):
        assert choose_jobs(jobs) == expected


def test_workers_start_when_asked_for_or_when_they_are_worth_it(alone, monkeypatch):
    used, given = [], Jobs.map
    monkeypatch.setattr(Jobs, "map", lambda jobs, *a: used.append(jobs.number) or given(jobs, *a))
    for seconds, jobs, expected in ((float("inf"), None, 1), (float("inf"), 2, 2), (0, None, 2)):
        monkeypatch.setattr(backends, "_START_SECONDS", seconds)
        assert_same_cube(run(STUDY, jobs=jobs).cube, alone)
        assert used.pop() == expected


def test_one_job_stays_here_though_the_back_end_ignores_the_number_as_dask_does():
    class Cluster(ThreadingBackend):
        supports_sharedmem = False

        def effective_n_jobs(self, n_jobs):
            return 2

    with joblib.parallel_config(Cluster()):
        used = list(choose_jobs(1).map(threading.get_ident, [()], ordered=True))
    assert used == [threading.get_ident()]


def test_very_many_calls_are_handed_over_in_rounds(recording, monkeypatch):
    monkeypatch.setattr("studies.simulation.run.workers._CALLS_IN_A_ROUND", 4)
    with joblib.parallel_config("recording"):
        results = Jobs(2).map(abs, [(-number,) for number in range(9)], ordered=True)
        assert len(recording) == 4
        assert list(results) == list(range(9))


def test_results_that_are_never_asked_for_bring_no_advice_from_joblib(recwarn):
    with joblib.parallel_config("threading"):
        Jobs(2).map(abs, [(1,)] * 4, ordered=True).close()
    assert not recwarn


def test_closing_the_results_stops_workers_that_are_busy():
    results = Jobs(2).map(time.sleep, [(0,), (600,), (600,)], ordered=False)
    next(results)
    workers = multiprocessing.active_children()
    results.close()
    deadline = time.monotonic() + 60
    while all(worker.is_alive() for worker in workers):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert workers


def test_a_run_inside_a_users_own_worker_starts_no_process(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with collecting_messages(hold=True) as notes:
        assert choose_jobs(2) == ALONE
    assert "a worker process cannot start others" in notes[0].text


FORKING = """
import os, signal, joblib, studies
joblib.cpu_count = lambda: 2
study = studies.Study(
    stock={"species": "blue-shark"}, estimators="hoenig_1983", replicates=2,
    factors={"stock.years": [20, 21]},
)
before = studies.run(study, jobs=2).cube
if not (child := os.fork()):
    signal.alarm(200)
    os._exit(0 if studies.run(study, jobs=2).cube.equals(before) else 1)
assert os.waitpid(child, 0)[1] == 0
assert studies.run(study, jobs=2).cube.equals(before)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_of_a_process_that_has_run_a_study_can_run_one():
    ran = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, timeout=600)
    assert ran.returncode == 0, ran.stderr


def test_a_first_run_compiles_the_simulator_and_each_estimator_of_records_apart(
    recording, alone, monkeypatch
):
    compute = Work.compute

    def as_if_not_compiled(work, replicates):
        with first_run.notice.get()():
            return compute(work, replicates)

    monkeypatch.setattr(Work, "compute", as_if_not_compiled)
    told = []
    with joblib.parallel_config("recording"):
        assert_same_cube(run(STUDY, progress=lambda *call: told.append(call)).cube, alone)
    compiled = [given[1] for function, given in recording if function is tasks.compile_in_worker]
    assert compiled == [None, 1, 2, 3]
    assert (COMPILING, 0, 4) in told


def picture():
    with style.styled():
        figure, (axes,) = style.panels(1, 1, 1)
        axes.plot([0, 1], [0.1, 0.3])
        axes.set_title("$5 to $6")
        style.percentages(axes.yaxis)
        return style.finish(figure, "name", "caption")


def test_a_figure_is_painted_here_if_its_worker_dies():
    def dying(function, calls, ordered):
        first, _ = calls
        yield function(*first)
        raise BrokenProcessPool

    pictures = [picture(), picture()]
    with painting.painted_by(dying, pictures):
        pass
    assert ["png" in vars(one) for one in pictures] == [True, False]
    assert pictures[0].png == pictures[1].png


def test_an_error_in_drawing_is_not_lost_among_the_workers():
    def drawn():
        yield from ()
        raise ZeroDivisionError

    with (
        joblib.parallel_config("threading"),
        pytest.raises(ZeroDivisionError),
        painting.painted_by(Jobs(2).map, drawn()),
    ):
        pass


@pytest.mark.parametrize("is_refused", [False, True])
def test_every_figure_is_drawn_though_a_worker_dies_before_the_last(is_refused):
    class Dying(ThreadingBackend):
        def submit(self, func, callback=None):
            if is_refused:
                raise BrokenProcessPool
            callback(None)

        def retrieve_result_callback(self, out):
            raise BrokenProcessPool

    drawn = (picture() for _ in range(3))
    with joblib.parallel_config(Dying()), painting.painted_by(Jobs(2).map, drawn):
        pass
    assert next(drawn, None) is None


def test_workers_paint_the_same_report(tmp_path, monkeypatch):
    stock = {"species": "blue-shark"}
    study = Study(stock=stock, estimators=["hoenig_1983"], factors={"stock.years": [20, 21]})
    sections = [section for section in SECTIONS if "pop" in section.anchor]
    monkeypatch.setattr("studies.simulation.report.page.SECTIONS", sections)
    run(study, replicates=2, jobs=1, out=tmp_path / "1")
    monkeypatch.setattr(painting, "_paint", lambda _: pytest.fail("it was painted here"))
    run(study, replicates=2, jobs=2, out=tmp_path / "2")
    here, there = ((tmp_path / jobs / "report.html").read_text("utf-8") for jobs in "12")
    assert "<img" in here
    assert here == there
