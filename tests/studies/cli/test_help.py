"""What ``--help`` shows, and how remarks are printed."""

import inspect
import re
from pathlib import Path

import pytest
import typer

from studies.cli import app
from studies.cli.help_text import declarations

COMMANDS = typer.main.get_command(app).commands


def sections(text):
    """The first word of each row under each heading."""
    found = re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {heading: re.findall(r"^  ([^\s,]+)", rows, re.MULTILINE) for heading, rows in found}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_with_words_and_no_type(cli, name):
    text, command = cli(name, "--help").out, COMMANDS[name]
    assert not re.search(r"<\w|\b(BOOLEAN|INTEGER|FLOAT|PATH|None)\b", text)
    listed = [word for words in sections(text).values() for word in words]
    for option in command.params:
        is_argument = option.param_type_name == "argument"
        assert listed.count(option.name.upper() if is_argument else option.opts[0]) == 1
        if getattr(option, "is_flag", False):
            flags = " / ".join([*option.opts, *option.secondary_opts])
            assert re.search(f"^  {flags}(  |$)", text, re.MULTILINE)
    for declared in declarations(inspect.unwrap(command.callback)).values():
        assert declared.info.help.endswith("."), declared.name
    assert max(map(len, sections(text).values())) <= 16


def test_an_option_shows_what_to_type_and_its_default(cli):
    text = " ".join(cli("assess", "--help").out.split())
    assert text.startswith("Usage: opmodel assess DATA [OPTIONS]")
    assert "--target F40|F0.1|FMSY The F for status and advice. By default F40." in text
    assert "For a flat M, add --m-shape constant." in text
    assert "--starts N Points to search from. By default 4." in text
    assert "--prior-sd X That prior's SD of log M. --" in text
    assert "--out FOLDER The folder to write. Required." in " ".join(
        cli("simulate", "--help").out.split()
    )
    assert "prior [SPECIES] [OPTIONS]" in cli("prior", "--help").out
    assert "fit-tags DATA... [OPTIONS]" in cli("fit-tags", "--help").out


def test_the_two_meanings_of_a_number_for_m_are_told_apart(cli):
    assert "not a flat M" in " ".join(cli("assess", "--help").out.split())
    assert "is a flat M" in " ".join(cli("vpa", "--help").out.split())


def test_a_remark_is_a_note_and_a_doubt_is_a_warning(cli):
    Path("stocks.csv").write_text(
        "name,tmax_yr,colour\na,10,red\nb,20,blue\nc,x,red\n", encoding="utf-8"
    )
    lines = cli("compare", "stocks.csv", "-e", "hoenig_1983", "--skip-bad-rows").err.splitlines()
    assert lines[0] == "note: stocks.csv: columns not used: colour"
    assert lines[1].startswith("warning: left out, as asked")
