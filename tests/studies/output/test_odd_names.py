"""Control characters in users' names reach nothing that is read, and any name compiles in LaTeX."""

import shutil
import subprocess
import tomllib
import unicodedata
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg
from support import shark, table

from studies import InputError, Note, Study
from studies.errors import note
from studies.output import display, style
from studies.output.blocks import Paragraph, page_html
from studies.output.files import write_text
from studies.output.latex_text import escaped
from studies.printable import one_line, printable

#: It would clear a terminal, ring its bell and reverse the rest of the line.
ODD = "a\x1b[2J\x07\x9b\u202eb"
SHOWN = r"a\u001b[2J\u0007\u009b\u202eb"
PLUG_IN = f"""
from estimators import estimator

@estimator(title={ODD!r})
def loud(k_per_yr):
    print({ODD!r})
    raise ValueError({ODD!r})
"""


def controls(text):
    """Found by Unicode's own classes, and not by the pattern under test."""
    turning = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    return {
        character
        for character in set(text) - set("\n\t")
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(character) in turning
    }


def test_every_control_character_is_spelt_out_and_nothing_else_changes():
    everything = "".join(map(chr, range(0x10000)))
    assert {one for one in everything if printable(one) != one} == controls(everything)
    assert one_line("a\tb\r\nc") == "a b c"


@given(st.text(st.characters(max_codepoint=0x2100)))
def test_a_toml_file_still_holds_the_same_name(name):
    written = tomli_w.dumps({"name": name})
    assert tomllib.loads(printable(written)) == tomllib.loads(written)


def test_a_study_with_odd_names(cli):
    Path("plug.py").write_text(PLUG_IN, encoding="utf-8")
    levels = {ODD: {"sampling": {"fish": 50}}, "two\nlines": {"sampling": {"fish": 60}}}
    estimators = ["plug.py", {"id": "jensen_1996_k", "label": ODD + "2"}]
    settings = {"name": ODD, "stock": shark(years=5), "replicates": 2, "estimators": estimators}
    text = tomli_w.dumps(settings | {"factors": {"f": {"levels": levels}}})
    Path("s.toml").write_text(text, encoding="utf-8")
    ran = cli("run", "s.toml", "--out", "out", "--no-report", "--jobs", 1)
    assert SHOWN in ran.out
    assert SHOWN in ran.err
    files = [path for path in Path("out").glob("*.*") if path.suffix != ".nc"]
    assert not controls(ran.out + ran.err + "".join(path.read_text("utf-8") for path in files))
    assert set(table(Path("out/table2.csv").read_text(encoding="utf-8"))["scenario"]) == {
        SHOWN,
        "two lines",
    }


@pytest.mark.parametrize("how", ["table", "csv", "json"])
def test_a_table_with_odd_names(cli, how):
    rows = f"stock,tmax_yr,{ODD}\n{ODD},20,1\nb,10,2\n"
    Path("s.csv").write_text(rows, encoding="utf-8")
    ran = cli("compare", "s.csv", "-e", "hoenig_1983", "--format", how)
    assert SHOWN in ran.out
    assert f"columns not used: {SHOWN}" in ran.err
    assert not controls(ran.out + ran.err)


@pytest.mark.parametrize("arguments", [["compare", ODD + ".csv"], ["report", ODD], [f"--{ODD}"]])
def test_an_error_about_an_odd_name(cli, arguments):
    said = cli(*arguments, code=2).err
    assert "[2J" in said
    assert not controls(said)


def test_errors_and_notes_are_printable_in_python_too():
    assert str(InputError(ODD)) == SHOWN
    with pytest.warns(Note) as given:
        note(ODD)
    assert str(given[0].message) == SHOWN
    with pytest.raises(InputError, match=r"the name a\\u0000 has a null"):
        Study(stock=shark(), estimators=[{"id": "hoenig_1983", "label": "a\0"}])


def test_columns_stay_in_line():
    lines = display.plain_text(display.TextTable("", [ODD, "M"], [["x\ny", "1"]], [ODD, "z"]))
    assert len({len(line) for line in lines.splitlines()}) == 1


def test_pages_and_figures(tmp_path, monkeypatch):
    write_text(tmp_path / "page.html", page_html(ODD, "", {"A": [Paragraph(ODD)]}))
    assert not controls((tmp_path / "page.html").read_text(encoding="utf-8"))
    drawn = []
    monkeypatch.setattr(RendererAgg, "draw_text", lambda *given, **_: drawn.append(given[4]))
    with style.styled():
        figure, (axes,) = style.panels(1, 1, 1.0)
        axes.plot([f"{ODD} category"], [0], label=f"{ODD} series")
        axes.set_yticks([0], [f"{ODD} tick"])
        axes.set_title(f"{ODD}\ttitle")
        style.legend_below(figure, [axes])
        assert style.finish(figure, "name", "caption").png
    assert set(drawn) == {f"{SHOWN} {what}" for what in ("category", "series", "tick", "title")}


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("σ Δ", r"\ensuremath{\sigma} \ensuremath{\Delta}"),  # noqa: RUF001
        ("Sansó", r"Sans\'{o}"),
        ("Sanso\u0301", r"Sans\'{o}"),
        ("Limón í", r"Lim\'{o}n \'{\i}"),
        ("yr⁻¹", r"yr\textsuperscript{\ensuremath{-}}\textsuperscript{1}"),
        ("L∞ ≥ 5%", r"L\ensuremath{\infty} \ensuremath{\geq} 5\%"),
        ("鱈", r"\otherletter{9C48}"),
        ("\uff05", r"{\%}"),
    ],
)
def test_latex_of_what_people_type(text, source):
    assert escaped(text) == source


def test_latex_compiles_with_any_character_in_a_name(tmp_path):
    spans = [(0, 0x530), (0x1E00, 0x2300), (0xFB00, 0xFB07), (0xFF01, 0xFF5F), (0x1F41F, 0x1F420)]
    every = "".join(chr(code) for span in spans for code in range(*span))
    names = [every[at : at + 40] for at in range(0, len(every), 40)]
    tables = [display.TextTable(name, [name], [[name], [name]], [name]) for name in names]
    source = "".join(map(display.latex, tables))
    assert source.isascii()
    if not shutil.which("pdflatex"):
        pytest.skip("the source is ASCII, but pdflatex is not here to compile it")
    document = rf"\documentclass{{article}}\begin{{document}}{source}\end{{document}}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert compiled.returncode == 0, compiled.stdout[-1000:]
    assert "Missing character" not in (tmp_path / "tables.log").read_text(
        errors="replace", encoding="utf-8"
    )
