"""A figure is the same wherever it is painted, and no failure of a worker loses it."""

from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool

import pytest
from joblib.externals.loky.process_executor import ShutdownExecutorError

from studies import Study, run
from studies.output import painting, style
from studies.output.painters import Painters
from studies.simulation.report.sections import SECTIONS
from studies.simulation.run import workers


def picture(painters):
    with style.styled(), painting.painted_by(painters):
        figure, (one,) = style.panels(1, 1, 1)
        one.plot([0, 1], [0.1, 0.3])
        one.set_title("$5 to $6")
        style.percentages(one.yaxis)
        return style.finish(figure, "name", "caption")


def test_a_worker_paints_the_same_image(monkeypatch):
    here = picture(None).png
    monkeypatch.setattr(painting, "_paint", lambda _: pytest.fail("it was painted here"))
    with workers.workers(1) as idle:
        assert picture(Painters(idle.pool, 1)).png == here


def test_a_free_worker_takes_the_largest_figure_and_this_process_the_rest():
    sent, painted = [], []

    class Slow:
        def submit(self, _, packed=None):
            sent.append((packed, Future()))
            return sent[-1][1]

    painters = Painters(Slow(), 1)
    figures = [b"a", b"bb", b"dddd", b"ccc"]
    images = [painters.add(lambda f=f: painted.append(f) or f, f) for f in figures]
    sent[1][1].set_result(b"A")
    assert images[1]() == b"bb"
    sent[2][1].set_result(b"DDDD")
    assert [image() for image in images] == [b"A", b"bb", b"DDDD", b"ccc"]
    assert painted == [b"bb", b"ccc"]


@pytest.mark.parametrize("dies", ["before", "shut down", "while painting"])
def test_a_figure_is_painted_here_if_its_worker_dies(dies):
    class Dead:
        def submit(self, *_):
            if dies == "before":
                raise BrokenProcessPool
            if dies == "shut down":
                raise ShutdownExecutorError
            future = Future()
            future.set_exception(BrokenProcessPool())
            return future

    assert picture(Painters(Dead(), 1)).png == picture(None).png


def test_a_report_is_the_same_whoever_paints_its_figures(tmp_path, monkeypatch):
    stock = {"species": "blue-shark"}
    study = Study(stock=stock, estimators=["hoenig_1983"], factors={"stock.years": [20, 21]})
    monkeypatch.setattr(
        "studies.simulation.report.page.SECTIONS", [s for s in SECTIONS if "pop" in s.anchor]
    )
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    run(study, replicates=2, jobs=1, out=tmp_path / "1")
    monkeypatch.setattr(painting, "_paint", lambda _: pytest.fail("it was painted here"))
    run(study, replicates=2, jobs=2, out=tmp_path / "2")
    here, there = ((tmp_path / jobs / "report.html").read_text("utf-8") for jobs in "12")
    assert "<img" in here
    assert here == there
