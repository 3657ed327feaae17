"""What the stepwise method does to M and to the efficiencies, in a study's first replicates."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from studies.output import style
from studies.output.style import Picture, finish, label, panels
from studies.simulation.results.results import Results

_EACH_LINE = "Each line is one of the first replicates."


class _Lines(NamedTuple):
    """A figure of lines: its file's name, the titles of its axes, and its caption."""

    name: str
    x: str
    y: str
    caption: str


_LINES = {
    "path M": _Lines(
        "stepwise_m",
        "Step",
        "Estimate / true M - 1",
        "M along the stepwise path, carried on past the point where the default rule stops. "
        "Step 0 is the fixed fit.",
    ),
    "path objective": _Lines(
        "stepwise_objective",
        "Step",
        "Objective less that at step 0",
        "The objective along the same paths. The default rule stops just before the first rise.",
    ),
    "assumed efficiency": _Lines(
        "assumed_efficiency",
        "Assumed / tested efficiency",
        "Estimate / true M - 1",
        "M from the fixed method when every tested efficiency is multiplied by the same factor.",
    ),
}


def stepwise(results: Results) -> Iterator[Picture]:
    """Draw the stepwise paths and efficiencies, if the study has a stepwise estimator."""
    examples = results.examples
    for quantity, lines in _LINES.items():
        rows = examples[examples["quantity"] == quantity]
        if rows.empty:
            return
        figure, shown = _panels(rows, lines.x, lines.y, sharey=quantity != "path objective")
        for one, own in shown:
            for _, line in own.dropna(subset="value").groupby("replicate"):
                one.plot(line["x"], line["value"], color=style.COLOURS[0])
            one.axhline(0, color="k", linewidth=1)
            if quantity != "path objective":
                style.percentages(one.yaxis)
            if lines.x == "Step":
                style.whole_numbers(one)
        yield finish(figure, lines.name, f"{lines.caption} {_EACH_LINE}")
    rows = examples[(examples["quantity"] == "efficiency") & (examples["replicate"] == 1)]
    if rows.empty:
        return
    figure, shown = _panels(rows, "", "Efficiency used", sharey=True)
    for one, own in shown:
        for position, (series, part) in enumerate(own.groupby("series", sort=False)):
            marks = style.mark(position) | {"markersize": 3, "alpha": 0.7, "linestyle": ""}
            marks |= {"fillstyle": "none", "zorder": 3} if position == 0 else {}
            one.plot(part["x"], part["value"], label=series, **marks)
        one.plot([0, 1], [0, 1], "k", linewidth=1)
    for one, _ in shown[-5:]:
        one.set_xlabel("True efficiency")
    style.legend_below(figure, [one for one, _ in shown])
    caption = "Each step's and region's efficiency in the first replicate, against the true one."
    yield finish(figure, "efficiencies", caption)


def _panels(
    rows: pd.DataFrame, x: str, y: str, sharey: bool
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    groups = list(rows.groupby("scenario", sort=False))
    figure, axes = panels(len(groups), 5, 2.1, sharex=True, sharey=sharey)
    for one, (name, _) in zip(axes, groups, strict=True):
        one.set_title(label(name, 110 // min(len(groups), 5)), fontsize="small")
    if x:
        figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    return figure, [(one, own) for one, (_, own) in zip(axes, groups, strict=True)]
