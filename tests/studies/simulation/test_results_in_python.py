"""A study's results show themselves, keep their messages and give their figures."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import constant, shark

from studies import InputError, Note, Study, learn_weights, open_results, replay, run

STUDY = Study(
    name="sharks",
    stock=shark(years=20),
    estimators=["hoenig_1983", "lorenzen_1996"],
    factors={"sampling.fish": [50, 60]},
    replicates=6,
)


@pytest.fixture(scope="module")
def results():
    return run(STUDY, jobs=1)


def test_reprs_are_a_line(results):
    assert repr(STUDY) == "<Study 'sharks': 2 scenarios, 2 estimators, 6 replicates>"
    assert repr(results) == "<Results 'sharks': 2 scenarios, 2 estimators, 6 replicates>"
    assert repr(replay(STUDY, 2, 3)) == "<Replay of 'sharks': scenario 'fish=60', replicate 3>"
    learned = learn_weights(results)
    name = max(learned.weights, key=learned.weights.get)
    assert repr(learned).startswith(f"<LearnedWeights: {name} {learned.weights[name]:.2f}")


def test_the_ranking_is_printed_and_a_notebook_adds_the_main_figure(results):
    best, worst = results.ranking["estimator"]
    for text in (str(results), results._repr_html_()):
        assert text.index(best) < text.index(worst)
    assert len(str(results).splitlines()) < 20
    assert results._repr_html_().count("<img") == 1


def test_the_figures_in_memory_are_those_of_the_folder(results, tmp_path, unpainted):
    run(STUDY, jobs=1, out=tmp_path / "run")
    names = results.report().figures
    assert names[0] == "m_at_age"
    assert names == open_results(tmp_path / "run").report().figures
    assert set(names) == {path.stem for path in (tmp_path / "run/figures").iterdir()}
    assert isinstance(results.figure("population"), Figure)
    with pytest.raises(InputError, match="relative_error"):
        results.figure("relative_errors")
    page = results.report().save(tmp_path / "saved")
    assert page.read_text(encoding="utf-8").count("<img") == len(names)
    saved, written = (pd.read_csv(tmp_path / name / "summary.csv") for name in ("saved", "run"))
    pd.testing.assert_frame_equal(saved, written)
    with pytest.raises(InputError, match="holds a study's results"):
        results.report().save(tmp_path / "run")


def test_messages_from_loading_and_running_are_kept_once(tmp_path, untabulated):
    stock = shark(mortality=constant(2.5), maturity={"tmat_yr": 1}, litter=None, last_age=2)
    with pytest.warns(Note):
        study = Study(
            stock=stock, sampling={"effort_cv": 0.1}, estimators=["hoenig_1983"], replicates=3
        )
    with pytest.warns(Note, match="last age"):
        results = run(study, jobs=1, out=tmp_path, report=False)
    kept = {"no effect": "note", "yearly step": "caution", "last age": "caution"}
    for words, level in kept.items():
        assert [m.level for m in results.messages if words in m.text] == [level]
    assert [m.level for m in study.messages] == ["caution", "note"]
    again = open_results(tmp_path)
    assert (len(again.messages), again.report().status) == (2, "caution")
