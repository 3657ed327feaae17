"""Figures of the catch advice that follows from each value of M."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.simulation.results.advice import often_failed
from studies.simulation.results.layout import M_SOURCE, TRUE_M

_MOST_SCENARIOS = 30
_MOST_ROWS = 25
_LINES = ("-", "--", ":", "-.")


def advised_catch(table: pd.DataFrame, ranked: Sequence[str]) -> Iterator[Picture]:
    """Draw each estimator's advised catch over the true one, with a panel for each scenario."""
    scenarios = table["scenario"].unique()
    shown = scenarios[:_MOST_SCENARIOS]
    caption = (
        "The advised catch as a multiple of the right one: the median, with a bar over the middle "
        "80% of the replicates that gave advice. The true M is in black. An open mark leaves out "
        "over a tenth of the replicates, which gave none."
    )
    if len(shown) < len(scenarios):
        caption += f" The first {len(shown)} of the {len(scenarios)} scenarios are shown."
    columns = 5 if len(shown) % 5 == 0 else 3 if len(shown) in (3, 6, 9) else 4
    titles = dict(zip(table[M_SOURCE], table["title"], strict=True))
    for page, listed in enumerate(pages(ranked, _MOST_ROWS)):
        names = [TRUE_M.name, *listed]
        height = 0.2 * len(names) + 0.6
        figure, axes = panels(len(shown), columns, height, sharex=True, sharey=True)
        for panel, scenario in zip(axes, shown, strict=True):
            rows = table[table["scenario"] == scenario].set_index(M_SOURCE).loc[names]
            colours, place = ["k"] + [style.COLOURS[0]] * len(listed), np.arange(len(names))
            panel.axvline(1, color=style.GREY)
            panel.hlines(place, 1 + rows["catch_error_10"], 1 + rows["catch_error_90"], colours)
            faces = np.where(often_failed(rows), "white", colours)
            panel.scatter(1 + rows["catch_error"], place, 14, faces, edgecolors=colours, zorder=3)
            panel.set_title(label(scenario, 110 // min(columns, len(shown)), 3), fontsize="small")
        axes[0].set_xscale("log")
        low, high = axes[0].get_xlim()
        axes[0].set(xlim=(min(low, 0.45), max(high, 2.2)), ylim=(len(names) - 0.5, -0.5))
        style.plain_log_ticks(axes[0].xaxis)
        if high > 20 * low:
            axes[0].set_xticks([t for t in 10.0 ** np.arange(-4, 5) if low <= t <= high])
        axes[0].set_yticks(range(len(names)), [label(titles[name], 40, 1) for name in names])
        figure.supxlabel("Advised catch over the right one", fontsize="medium")
        yield finish(figure, "advised_catch", caption, page)


def cost_of_m(table: pd.DataFrame, groups: pd.DataFrame) -> Iterator[Picture]:
    """Draw what follows from each multiple of the true M, with a line for each scenario.

    ``groups`` has each scenario's levels. The last factor sets a line's colour, and the others its
    dashes.
    """
    rows = table[table["kind"] == "multiple"]
    if rows["number"].nunique() < 2:
        return
    rows = rows.assign(catch=1 + rows["catch_error"])
    shown = {
        "catch": "Advised catch (median)",
        "realised_f": "Realised F (median)",
        "long_term_yield": "Long-term yield (mean)",
        "long_term_ssb": "Long-term spawning biomass (mean)",
    }
    blank = pd.Series("", groups.index)
    last = groups.iloc[:, -1] if groups.shape[1] else blank
    others = groups.iloc[:, :-1].apply(", ".join, axis=1) if groups.shape[1] > 1 else blank
    colours, dashes = list(last.unique()), list(others.unique())
    figure, axes = panels(len(shown), 2, 2.9, sharex=True)
    for panel, (column, title) in zip(axes, shown.items(), strict=True):
        panel.axhline(1, color=style.GREY)
        for scenario, curve in rows.groupby("scenario", sort=False):
            look = style.mark(colours.index(last[scenario]))
            dash = _LINES[dashes.index(others[scenario]) % len(_LINES)]
            panel.plot(curve["number"], curve[column], linestyle=dash, linewidth=1, **look)
            rare = curve[often_failed(curve)]
            panel.plot(rare["number"], rare[column], linestyle="", markerfacecolor="white", **look)
        panel.set(title=title, xscale="log")
        if column in ("catch", "realised_f") and (rows[column] > 0).any():
            panel.set_yscale("log")
            style.plain_log_ticks(panel.yaxis)
        else:
            panel.set_ylim(bottom=0)
    times = sorted(rows["number"].unique())
    axes[0].set_xticks(times, [f"{multiple:g}" for multiple in times])
    axes[0].set_xticks([], minor=True)
    for panel in axes[-2:]:
        panel.set_xlabel("Assumed M over the true mean M")
    figure.supylabel("Relative to that under the right advice", fontsize="medium")
    if 1 < len(colours) <= len(style.COLOURS):
        for at, name in enumerate(colours):
            axes[0].plot([], [], label=label(name), **style.mark(at))
    if 1 < len(dashes) <= len(_LINES):
        for dash, name in zip(_LINES, dashes, strict=False):
            axes[0].plot([], [], color="k", linestyle=dash, linewidth=1, label=label(name))
    if axes[0].get_legend_handles_labels()[0]:
        style.legend_below(figure, axes)
    caption = (
        "What follows when M is assumed to be a multiple of the true mean, at all ages and in all "
        "years. Each line is a scenario. An open mark leaves out over a tenth of the replicates, "
        "which gave no advice."
    )
    yield finish(figure, "cost_of_m", caption)
