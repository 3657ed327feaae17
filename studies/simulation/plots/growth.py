"""The figure of how well growth was estimated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from studies.output import style
from studies.output.display import pages
from studies.output.style import Picture, finish, label, panels

_MOST_ROWS, _MOST_SCENARIOS = 36, 60


def growth_errors(table: pd.DataFrame) -> Iterator[Picture]:
    """Draw the estimates over the truth, with a panel for Linf and one for K."""
    scenarios, quantities = list(table["scenario"].unique()), list(table["quantity"].unique())
    sources = list(table["title"].unique())
    caption = (
        "Each estimate of growth as a multiple of the true value: the median, with a bar over the "
        "middle 80% of the replicates that gave one."
    )
    if len(scenarios) > _MOST_SCENARIOS:
        caption += f" The first {_MOST_SCENARIOS} of the {len(scenarios)} scenarios are shown."
    in_a_page = max(1, _MOST_ROWS // len(sources))
    for page, shown in enumerate(pages(scenarios[:_MOST_SCENARIOS], in_a_page)):
        height = 0.5 + len(shown) * (0.15 + 0.13 * len(sources))
        figure, axes = panels(len(quantities), 2, height, sharey=True)
        for one, quantity in zip(axes, quantities, strict=True):
            one.axvline(1, color=style.GREY)
            rows = table[(table["quantity"] == quantity) & table["scenario"].isin(shown)]
            for title, own in rows.groupby("title", sort=False):
                at = sources.index(title)
                offset = 0.7 * ((at + 0.5) / len(sources) - 0.5)
                place, look = own["scenario"].map(shown.index) + offset, style.mark(at)
                one.hlines(place, 1 + own["error_10"], 1 + own["error_90"], look["color"])
                middle = 1 + own["median_relative_error"]
                one.plot(middle, place, linestyle="", label=label(title), **look)
            ends = 1 + rows[["error_10", "error_90"]].to_numpy()
            low, high = np.nanmin([0.5, *ends.ravel()]) / 1.1, np.nanmax([2, *ends.ravel()]) * 1.1
            one.set(xlim=(low, high), xscale="log", xlabel=f"{quantity} over the true {quantity}")
            style.plain_log_ticks(one.xaxis)
            one.grid(visible=False, axis="y")
        axes[0].set_ylim(len(shown) - 0.5, -0.5)
        axes[0].set_yticks(range(len(shown)), [label(name) for name in shown])
        style.legend_below(figure, axes)
        yield finish(figure, "growth", caption, page)
