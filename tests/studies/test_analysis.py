"""A toy kind of evidence gets its command, options, page and Python call from its declarations."""

import io
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import studies
from opmodel import Message
from studies import Cancelled, InputError, Note, Report, analyse
from studies import cli as command_line
from studies.analysis import analyses
from studies.cli.real_data import as_typed
from studies.output.blocks import Bullets, notebook_html
from studies.output.report import paths_among, with_context
from studies.settings import parse_pairs

TOY = Path(__file__).parents[1] / "fixtures/toy_kind"
COUNTS = "beach,alive,dead,colour\nnorth,1000,100,red\nsouth,500,100,red\n<b>east,100,0,red\n"


@pytest.fixture(autouse=True)
def toy(monkeypatch, here):
    """Puts the toy's folder among those of ``studies``."""
    Path("counts.csv").write_text(COUNTS, encoding="utf-8")
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str(TOY)])
    caches = analyses, command_line._parser
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()
    for name in [name for name in sys.modules if name.startswith("studies.carcasses")]:
        del sys.modules[name]


def by_beach(**settings):
    return analyse("count-carcasses", "counts.csv", by="beach", **settings)


def test_it_is_listed_with_its_options(cli):
    assert "If you have carcasses:\n  count-carcasses" in cli("--help").out
    text = " ".join(cli("count-carcasses", "--help").out.split())
    assert "count-carcasses FILE [OPTIONS] M from the share of a stock that is found dead." in text
    assert "--method share|rate What to give. By default rate." in text
    assert "--years X How long they died over. By default 1.0." in text
    assert "--skip-bad-rows" in text


def test_the_command_and_the_call_give_the_same_table(cli):
    printed = cli(
        "count-carcasses", "counts.csv", "--by", "beach", "--found", 0.5, "--format", "csv"
    )
    report = by_beach(found=0.5)
    assert printed.out == report.text("csv")
    m = pd.read_csv(io.StringIO(printed.out)).set_index("beach")["M"]
    assert m[["north", "south"]].tolist() == pytest.approx(-np.log([0.8, 0.6]))
    assert printed.err.splitlines() == [
        "note: counts.csv: columns not used: colour",
        "warning: beach <b>east: out of range: no carcass was found",
    ]


def test_each_front_end_spells_a_setting_its_own_way(cli, unpainted):
    printed = cli("count-carcasses", "counts.csv", "--format", "json", "--out", "out")
    assumed = {"text": "assuming that every carcass is found; set --found", "level": "note"}
    assert json.loads(printed.out)[0]["messages"][1] == assumed | {"about": "", "setting": "found"}
    assert "set --found" in Path("out/carcasses.html").read_text(encoding="utf-8")
    message = analyse("count-carcasses", "counts.csv").messages[1]
    assert message == Message("assuming that every carcass is found; set `found`")
    assert message.setting == "found"


@pytest.mark.parametrize(
    ("settings", "in_python", "in_terminal"),
    [
        (
            {"method": "share", "years": 2},
            "`years` has no use in `method='share'`",
            "--method share",
        ),
        ({"found": 2}, "`found`: it must be from 0.01 to 1, not 2", "--found: it must be from"),
        ({"found": "nan"}, "`found`: it must be from", "--found: it must be from"),
        ({"column": "alive"}, "`column`: write 'alive' as NAME=VALUE", "--column: write"),
        ({"method": "rat"}, "did you mean 'rate'", "'rat' is not one of"),
        ({"fuond": 1}, "did you mean 'found'", "--found"),
    ],
)
def test_bad_settings_are_refused(cli, settings, in_python, in_terminal):
    with pytest.raises(InputError) as refused:
        analyse("count-carcasses", "counts.csv", **settings)
    assert in_python in str(refused.value)
    options = [word for name, value in settings.items() for word in (f"--{name}", value)]
    assert in_terminal in cli("count-carcasses", "counts.csv", *options, code=2).err


def test_a_value_of_the_wrong_type_is_shown_as_it_was_given():
    with pytest.raises(InputError, match=r"`column`: .* dictionary, not 0\.2$"):
        by_beach(column=0.2)


def test_a_call_is_quiet_unless_it_is_refused():
    with warnings.catch_warnings(action="error"):
        assert by_beach().messages[0] == Message("columns not used: colour", "note", "counts.csv")
    Path("typo.csv").write_text("alive,daed\n10,1\n", encoding="utf-8")
    with pytest.warns(Note, match="not used: daed"), pytest.raises(InputError) as refused:
        analyse("count-carcasses", "typo.csv")
    assert refused.value.setting == "column"
    with pytest.raises(InputError, match="needs data"):
        analyse("count-carcasses")
    with pytest.raises(InputError, match="did you mean 'count-carcasses'"):
        analyse("count-carcases", "counts.csv")


def test_a_failed_group_is_a_caution_and_only_failures_are_refused():
    assert analyse("count-carcasses", "counts.csv").status == "ok"
    report = by_beach()
    assert report.status == "caution"
    assert report.table["status"].tolist() == ["out of range", "ok", "ok"]
    Path("none.csv").write_text("alive,dead\n10,0\n", encoding="utf-8")
    with pytest.raises(ValueError, match="no carcass"):
        analyse("count-carcasses", "none.csv")


@pytest.mark.parametrize(
    ("statuses", "level", "status"),
    [
        (["ok", "ok"], "note", "ok"),
        (["ok"], "caution", "caution"),
        (["ok", "error"], "note", "caution"),
        (["not converged", "error"], "caution", "not converged"),
    ],
)
def test_a_doubt_anywhere_reaches_the_status(statuses, level, status):
    report = Report("", pd.DataFrame({"status": statuses}), messages=[Message("", level)])
    assert report.status == status


def test_progress_is_told_and_can_cancel():
    calls = []
    by_beach(progress=lambda *told: calls.append(told))
    assert calls == [("Groups", done, 3) for done in range(4)]

    def stop(task, done, total):
        if done:
            raise Cancelled

    with pytest.raises(Cancelled):
        by_beach(progress=stop, out="out")
    assert not Path("out").exists()


def test_the_page_stands_alone_and_keeps_text_as_text():
    page = by_beach(found=0.5).save("out")
    assert sorted(path.name for path in page.parent.iterdir()) == [
        "carcasses.html",
        "m.csv",
        "m_by_group.png",
    ]
    html = page.read_text(encoding="utf-8")
    assert (
        "Data: counts.csv. Settings: <code>by=&#39;beach&#39;</code>, <code>found=0.5</code>."
        in html
    )
    assert html.count("<img") == html.count('src="data:image/png;base64,') == 1
    assert "Caution: beach &lt;b&gt;east: out of range: no carcass was found" in html
    assert "<b>east" not in html


def test_an_input_is_never_written_over():
    Path("m.csv").write_text(COUNTS, encoding="utf-8")
    with pytest.raises(InputError, match="is an input"):
        analyse("count-carcasses", "m.csv", out=".")
    assert Path("m.csv").read_text(encoding="utf-8") == COUNTS


def test_it_shows_itself_briefly_however_many_groups_it_has():
    rows = "".join(f"{number},1000,{number % 9}\n" for number in range(400))
    Path("counts.csv").write_text("beach,alive,dead\n" + rows, encoding="utf-8")
    report = by_beach()
    assert repr(report) == "<Report 'M from carcasses': caution, 400 rows, 1 caution, 1 note>"
    assert "The first 30 of 400 rows" in str(report)
    assert len(report.text().splitlines()) > 400
    html = report._repr_html_()
    assert (html.count("<tr>"), html.count("<img")) == (31, 1)


def test_html_sets_keywords_as_code_and_still_escapes_them():
    html = notebook_html([Bullets(["give `by=['<b>']`"])])
    assert "<li>give <code>by=[&#39;&lt;b&gt;&#39;]</code></li>" in html


def test_figures_are_drawn_when_asked_for(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Figure, "__init__", lambda *_, **__: pytest.fail("a figure was drawn"))
        report = by_beach()
        assert report.text()
    assert report.figures == ("m_by_group",)
    figure = report.figure("m_by_group")
    assert isinstance(figure, Figure)
    assert figure is not report.figure()
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), report.table["M"])
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="did you mean 'm_by_group'"):
        report.figure("m_by_grop")


@pytest.mark.parametrize(
    ("value", "repeated", "typed"),
    [
        (None, False, "--tag-survival"),
        ("True", False, "--tag-survival"),
        ("0.5", False, "--tag-survival 0.5"),
        ("'a b'", False, '--tag-survival "a b"'),
        ("NAME", False, "--tag-survival NAME"),
        ("[3, 4]", False, "--tag-survival 3,4"),
        ("['a', 'b']", True, "--tag-survival a --tag-survival b"),
        ("{'nets': (0.25, 0.5)}", True, "--tag-survival nets=0.25,0.5"),
    ],
)
def test_python_values_are_spelled_as_they_are_typed(value, repeated, typed):
    assert as_typed("tag_survival", value, repeated) == typed


WORDS = st.text("abcXYZ_019é", min_size=1, max_size=8)


@given(st.dictionaries(WORDS, WORDS, min_size=1))
def test_advice_typed_as_it_is_spelled_gives_the_same_setting(mapping):
    assert parse_pairs(as_typed("column", repr(mapping), True).split()[1::2]) == mapping


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("compare", ["ages"]),
        ("schedule", ["ages", "over", "groups"]),
        ("by-year", ["ages", "over", "line", "shape_years"]),
        ("fit-lengths", ["species"]),
    ],
)
def test_empty_text_leaves_out_the_settings_that_it_did_in_the_release(command, names):
    assert analyses()[command](**dict.fromkeys(names, "")).given == {}
    with pytest.raises(InputError, match="tag_survival"):
        analyses()["fit-tags"](tag_survival="")


def test_a_caution_that_the_result_repeats_as_a_note_still_puts_it_in_doubt():
    report = Report("", pd.DataFrame(), messages=[Message("m.csv: M is high")])
    assert with_context(report, [Message("M is high")], ()).messages == (*report.messages,)
    assert with_context(report, [Message("M is high", "caution")], ()).status == "caution"


def test_an_input_is_known_under_another_name():
    Path("m.csv").hardlink_to("counts.csv")
    with pytest.raises(InputError, match=r"counts\.csv is an input"):
        analyse("count-carcasses", "counts.csv", out=".")


def test_the_cells_of_a_dictionary_of_columns_are_not_looked_for_on_disk():
    assert paths_among([{"name": ["counts.csv"]}]) == []
    assert paths_among([[{"counts": "counts.csv"}]]) == [Path("counts.csv").absolute()]


def test_a_page_does_not_say_where_its_data_are_kept(unpainted):
    data = Path("counts.csv").absolute()
    report = analyse("count-carcasses", data)
    assert str(data) in str(report.messages[0])
    html = report.save("out").read_text(encoding="utf-8")
    assert "Note: counts.csv: columns not used" in html
    assert str(data.parent) not in html


def test_a_result_makes_its_report_once_and_can_still_be_pickled():
    result = studies.compare({"tmax_yr": 18})
    assert result.report().summary is result.report().summary
    copied = pickle.loads(pickle.dumps(result))
    assert (repr(copied), copied.messages) == (repr(result), result.messages)
