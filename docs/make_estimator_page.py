"""Writes estimators.md from the registry."""

from inspect import Parameter
from pathlib import Path

from estimators import registry
from estimators.citations import cited_in
from opmodel.observed.observations import INPUTS
from studies.output.display import TextTable, markdown

PAGE = Path(__file__).with_name("estimators.md")
OPENING = """\
# Estimators

<!-- Made by make_estimator_page.py. Edit the estimators' declarations, not this page. -->

Rates are per year, weights in grams and lengths in cm. "ln" is natural and "log" is to base 10.
Estimators in bold are the default set. Most equations are as given by Maunder et al. (2023), Hamel
and Cope (2022) and other software, not from the original papers. Fifty of the life-history and
size-based ones are tested against the values of FSA, fishmethods, the Natural Mortality Tool and
other packages. A log SD is a published prediction error, and gives the estimator an interval.
Type the id; reports use the name, in which GM is a geometric-mean regression.

`opmodel list estimators` prints this list. In Python, call one with its [inputs](#inputs):

```python
import estimators

print(f"{estimators.get('hamel_cope_2022')(tmax_yr=18).value:.3f}")
```

```text
0.300
```
"""


def method(member):
    """The estimator's description, with its log SD, valid range and options."""
    sentences = [member.description]
    if member.log_sd:
        sentences.append(f"Log SD {member.log_sd}.")
    if member.valid not in ("", "positive inputs"):
        sentences.append(f"Valid for {member.valid}.")
    options = [
        name if value is Parameter.empty or name == "model" else f"{name} = {value}"
        for name, value in member.defaults.items()
    ]
    if options:
        sentences.append(f"Options: {', '.join(options)}.")
    return " ".join(sentences)


def row(member):
    """The estimator's line in a Markdown table."""
    name = f"**{member.id}**" if member.id in registry.DEFAULT else member.id
    inputs = ", ".join(member.configure().inputs)
    quantity = "Linf, K" if member.gives_growth else "M or Z" if member.wraps else member.estimates
    cells = (name, member.name, quantity, method(member), inputs, member.citation)
    return f"| {' | '.join(cells)} |\n"


def references(members):
    """The section that gives, in full, each work with a record that the page cites."""
    texts = [OPENING, *(member.citation for member in members)]
    entries = sorted({work.full for text in texts for work in cited_in(text)})
    listed = "".join(f"- {entry}\n" for entry in entries)
    return f"## References\n\nThese are the sources whose details have been checked.\n\n{listed}"


def page():
    """The text of the whole page."""
    members = registry.built_in().values()
    groups = {}
    for member in members:
        groups.setdefault(member.group, []).append(row(member))
    header = "| Id | Name | Of | Method | Inputs | Source |\n|---|---|---|---|---|---|\n"
    sections = [f"## {group}\n\n{header}{''.join(rows)}" for group, rows in groups.items()]
    inputs = markdown(TextTable("", ["Name", "Meaning"], list(INPUTS.items()), left=(0, 1)))
    return "\n".join([OPENING, *sections, f"## Inputs\n\n{inputs}", references(members)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
