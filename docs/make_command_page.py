"""Writes commands.md from the declarations of the analyses."""

import inspect
from pathlib import Path

from studies.analysis import TableAnalysis, analyses
from studies.cli.real_data import flag

PAGE = Path(__file__).with_name("commands.md")
OPENING = """\
# Options of the commands for real data

<!-- Made by make_command_page.py. Edit the declarations in commands.py, not this page. -->

Each option is also a keyword of [`studies.analyse`](python.md), with underscores for hyphens.
A method refuses an option that it has no use for.

```sh
opmodel fit-lengths lengths.csv --method mixture --window 7 # exits 2
```

```text
error: --window has no use in --method mixture; it is for elefan
```

## Shared options

Every command takes `--format` and `--out`, and all but `reproduce` take the others.
"""


def table(fields):
    """A row for each setting, with what is typed after it and its default."""
    rows = ["| Option | Meaning |\n|---|---|\n"]
    for name, field in fields.items():
        setting = field.setting
        value = " or ".join(field.choices) or (setting.syntax.metavar if setting.syntax else "")
        words = setting.help
        if field.default not in (None, False, "") and not setting.says_default:
            words += f" By default {field.default}."
        value = value.replace("|", " or ")
        rows.append(f"| `{flag(name)}` {value}".rstrip() + f" | {words} |\n")
    return "".join(rows)


def section(command, kind):
    """One command: what it does, what it reads, and its own options."""
    shared = TableAnalysis.fields()
    fields = {name: field for name, field in kind.fields().items() if shared.get(name) != field}
    summary = inspect.getdoc(kind).partition("\n")[0]
    reads = f"\n{kind.argument.name.upper()}: {kind.argument.help}" if kind.argument else ""
    guide = f"[Guide]({Path(kind.manual).name})."
    return f"## {command}\n\n{summary} {guide}{reads}\n\n{table(fields)}"


def page():
    """The text of the whole page."""
    sections = [section(command, kind) for command, kind in sorted(analyses().items())]
    return "\n".join([OPENING, table(TableAnalysis.fields()), *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
