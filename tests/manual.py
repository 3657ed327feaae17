"""Reads the manual's pages, and runs their examples.

A fenced block's language says what is done with it.

=========================  ===================================================================
any, with ``title="x"``    It is saved as the file x.
``sh``                     Each ``opmodel`` command is run. ``# exits 2`` after it expects that.
``python``, ``r``          It is run; R only where it is installed with ncdf4.
``text``                   Each line but ``...`` must have been printed by the blocks above it.
``console``, ``bash``      It is only shown, as it takes minutes or needs a cluster.
``toml``                   With no title, it is a part of a file, and only shown.
=========================  ===================================================================
"""

import io
import re
import shlex
import shutil
import subprocess
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from studies import Note
from studies.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"(\d+\.\d+)")
ONLY_SHOWN = ("console", "bash", "toml")


class Block(NamedTuple):
    language: str
    title: str
    content: str


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(text):
    return [Block(*found) for found in FENCED.findall(text)]


def prose(text):
    return FENCED.sub("", text)


def anchors(text):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_examples(text):
    """Run a page's blocks in the current folder, and see that they give what it shows."""
    printed, is_checked = "", False
    for block in blocks(text):
        if block.language == "text" and not block.title:
            missing = not_printed(block.content, printed)
            assert not missing, "\n".join(["Not printed:", *missing, "in this:", printed])
            is_checked = is_checked or bool(block.content.strip(". \n"))
        else:
            printed += run_block(block)
            is_checked = is_checked or (block.language == "python" and "assert " in block.content)
    assert is_checked, "a page needs an example, with its output or an assert"


def run_block(block):
    """Do what a block asks, and return what it prints."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        if block.title:
            Path(block.title).write_text(block.content, encoding="utf-8")
        elif block.language == "sh":
            for command in re.findall(r"(?:^|&& )opmodel (.*)", block.content, re.MULTILINE):
                _run_command(command, printed)
        elif block.language == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Note)
                exec(block.content, {"__name__": "__main__"})
        elif block.language == "r":
            print(_run_r(block.content))
        else:
            assert block.language in ONLY_SHOWN, f"a block of {block.language!r} means nothing"
    return printed.getvalue()


def _run_command(command, printed):
    assert "--scheduler" not in command, "a command for a cluster can only be shown"
    expected = re.search(r"# exits (\d)", command)
    code = 0
    try:
        main(shlex.split(command, comments=True))
    except SystemExit as ended:
        code = ended.code or 0
    assert code == (int(expected[1]) if expected else 0), f"{command}\n{printed.getvalue()}"


def _run_r(script):
    if not shutil.which("Rscript"):
        return ""
    Path("example.R").write_text(
        f'if (!requireNamespace("ncdf4")) quit()\n{script}', encoding="utf-8"
    )
    ran = subprocess.run(["Rscript", "example.R"], capture_output=True, encoding="utf-8")
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def not_printed(shown, printed):
    """The lines that are shown, and were not printed in that order."""
    lines = printed.splitlines()
    missing = []
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            at = next((at for at, other in enumerate(lines) if _is_same(line, other)), None)
            if at is None:
                missing.append(line)
            else:
                lines = lines[at + 1 :]
    return missing


def _is_same(shown, printed):
    """Spacing is free, and a decimal may round the other way, as on another processor."""
    ours, theirs = (DECIMAL.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        len(one.partition(".")[2]) == len(other.partition(".")[2])
        and abs(int(one.replace(".", "")) - int(other.replace(".", ""))) <= 1
        for one, other in zip(ours[1::2], theirs[1::2], strict=True)
    )
