"""Slow work gets a bar on standard error, and quick work gets none."""

import io
import re
import sys
import threading

import pytest

from studies.output import progress
from studies.output.progress import counted, progress_bar, showing_progress


class Screen(io.StringIO):
    """A stream that a test can wait on, and that may claim to be a terminal."""

    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.changed = lambda: is_terminal, threading.Condition()

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def wait_for(self, text):
        with self.changed:
            assert self.changed.wait_for(lambda: text in self.getvalue(), timeout=60)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setenv(progress.DELAY_VARIABLE, "0")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.005)


def test_quick_work_and_python_callers_get_no_bar(capsys):
    with showing_progress("work"):
        assert list(counted("abc", "Letters")) == ["a", "b", "c"]
    with progress_bar("quiet", 3, shown=False) as advance:
        advance(3)
    assert capsys.readouterr() == ("", "")


def test_a_bar_that_was_asked_for_leaves_its_count_and_its_name_as_text(capsys):
    with progress_bar("[bold]cod", 3, shown=True) as advance:
        advance(3)
    out, err = capsys.readouterr()
    assert not out
    assert re.fullmatch(r"\[bold\]cod .* 3/3 .*\n", err)


def test_a_log_gets_plain_lines(at_once, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Screen(is_terminal=False))
    with showing_progress("work"):
        log.wait_for("work")
        for letter in counted("abc", "Letters"):
            if letter == "c":
                log.wait_for("2/3")
    assert "\x1b" not in log.getvalue()


def test_a_terminal_is_wiped_before_results_are_printed(at_once, monkeypatch):
    screen = Screen(is_terminal=True)
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(sys, "stdout", screen)
    with showing_progress("work"):
        screen.wait_for("work")
        print("M is 0.2")
    before, _, after = screen.getvalue().partition("M is 0.2\n")
    erase_line, show_cursor = "\x1b[2K", "\x1b[?25h"
    assert before.endswith(erase_line)
    assert (before + after).rfind(show_cursor) > (before + after).rfind("\x1b[?25l")
    assert sys.stdout is screen


@pytest.mark.parametrize(
    ("command", "name", "total"),
    [
        ("compare stocks.csv -e hoenig_1983 -e hamel_cope_2022 --cv tmax_yr=0.2", "Estimates", 6),
        ("catch-curve catch.csv --by site -e chapman_robson", "Groups", 2),
    ],
)
def test_commands_count_their_loops(cli, tmp_path, monkeypatch, command, name, total):
    (tmp_path / "stocks.csv").write_text("name,tmax_yr\na,10\nb,20\nc,30\n", encoding="utf-8")
    rows = [f"{site},{age},{900 // 2**age}\n" for site in "ab" for age in range(1, 8)]
    (tmp_path / "catch.csv").write_text("site,age,catch\n" + "".join(rows), encoding="utf-8")
    bar = progress._Display.bar
    monkeypatch.setattr(progress._Display, "bar", lambda *given, kept: bar(*given, kept=True))
    ran = cli(*command.split())
    assert re.search(rf"^{name} .* {total}/{total} ", ran.err, re.MULTILINE)
    assert re.search(rf"^{command.split()[0]} .* 0:\d\d:\d\d", ran.err, re.MULTILINE)
