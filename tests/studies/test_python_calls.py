"""Every command for real data gives the same from Python, from files and from data frames."""

import ast
import io
import json
import re
import shutil
import tomllib
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
import typer
from fixtures.released_outputs.commands import CASES, INPUTS, without_out
from matplotlib.figure import Figure

import studies
from studies.analysis import analyses
from studies.cli import build_app

#: `estimate` is slow, and its other cases read their files in the same way.
LEFT_OUT = re.compile("refuses|estimate-(species|by)")
CALLS = [name for name in CASES if not LEFT_OUT.search(name)]


@cache
def parser(command):
    return typer.main.get_command(build_app(command)).commands[command]


def as_call(arguments):
    """The command, source and keywords that a command line stands for."""
    command, *words = without_out(arguments)
    context = parser(command).make_context(command, words)
    given = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in context.params.items()
        if context.get_parameter_source(name).name != "DEFAULT"
    }
    argument = analyses()[command].argument
    return command, given.pop(argument.name, None) if argument else None, given


def in_memory(value):
    """What a user would hold in place of a file: a data frame, a dictionary or an open file."""
    if isinstance(value, list):
        return [in_memory(item) for item in value]
    path = Path(str(value))
    if not path.exists():
        return value
    if path.is_dir():
        return {file.stem: in_memory(file) for file in path.iterdir()}
    if path.suffix == ".toml":
        return tomllib.loads(path.read_text(encoding="utf-8"))
    if path.suffix == ".csv":
        layout = {"sep": ";", "decimal": ","} if "semicolons" in path.name else {}
        return pd.read_csv(path, float_precision="round_trip", **layout)
    return io.BytesIO(path.read_bytes())


def names_an_option(text):
    """Whether it does so outside a whole command that is to be copied."""
    return re.search(r"(?<![\w-])--[a-z]", re.sub(r"opmodel [a-z].*", "", text))


def without_names(table):
    """Leave out the columns that may name the file."""
    return table.drop(
        columns=["stock", "species", "m_source", "reference", "reason"], errors="ignore"
    )


@pytest.mark.parametrize("case", CALLS)
def test_a_data_frame_gives_the_table_of_its_file(case, tmp_path, monkeypatch, unpainted):
    monkeypatch.chdir(shutil.copytree(INPUTS, tmp_path / "inputs"))
    command, source, settings = as_call(CASES[case])
    from_file = studies.analyse(command, source, **settings)
    held = {name: in_memory(value) for name, value in settings.items()}
    report = studies.analyse(command, in_memory(source), **held)

    assert isinstance(report, studies.Report)
    pd.testing.assert_frame_equal(
        without_names(report.table), without_names(from_file.table), check_exact=True
    )
    assert report.status == from_file.status
    assert [one.level for one in report.messages] == [one.level for one in from_file.messages]
    assert len(repr(report)) < 200
    assert len(str(report)) < 12_000
    assert not names_an_option("\n".join([report.text(), *map(str, report.messages)]))
    printed = json.loads(report.text("json"))
    first = printed[0] if isinstance(printed, list) else printed
    assert [one["text"] for one in first["messages"]] == [one.text for one in report.messages]
    assert sorted(Path().iterdir()) == sorted(Path(file.name) for file in INPUTS.iterdir())

    if case == next(name for name in CALLS if CASES[name][0] == command):
        assert isinstance(report.figure(), Figure)
        shown = report._repr_html_()
        assert "<table" in shown or command == "estimate"  # Its result is a sentence.
        assert shown.count("<tr>") < 70
        assert shown.count("<img") == 1
        page = report.save("out").read_text(encoding="utf-8")
        assert page.count("<img") == len(report.figures)
        assert ">Method and assumptions</h2>" in page
        assert not re.search('(src|href)="(?!data:|#)', page)


def test_every_command_has_a_case():
    assert {CASES[name][0] for name in CALLS} == set(analyses())


def test_only_the_command_line_names_an_option():
    root = Path(studies.__file__).parents[1]
    files = [
        f for name in ("opmodel", "estimators", "studies") for f in (root / name).rglob("*.py")
    ]
    naming = []
    for file in [file for file in files if file.parent.name != "cli"]:
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        texts = {node for node in nodes if isinstance(node, ast.Constant | ast.JoinedStr)}
        texts -= {node.value for node in nodes if isinstance(node, ast.Expr)}  # Docstrings.
        texts -= {part for node in texts for part in getattr(node, "values", ())}
        naming += [(file.name, text) for text in map(ast.unparse, texts) if names_an_option(text)]
    assert not naming


def test_mistakes_in_a_call_are_input_errors():
    catches = pd.DataFrame({"age": [1, 2, 3], "catch": [90, 40, 20]})
    with pytest.raises(studies.InputError, match="name first"):
        studies.analyse(catches, "catch-curve")
    with pytest.raises(studies.InputError, match="did you mean 'chapman_robson'"):
        studies.analyse("catch-curve", catches, estimator="chapman")


def test_a_warning_points_at_the_caller():
    with pytest.warns(studies.Note) as warned:
        studies.compare({"tmax_yr": 18})
    assert {warning.filename for warning in warned} == {__file__}
