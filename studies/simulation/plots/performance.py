"""Figures of the estimators' performance: M at age, bias and coverage, growth, and M by year.

The last part draws the path of the stepwise tag method in a study's first replicates.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from opmodel.core.arrays import Floats
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.simulation.results.layout import shown_scenarios
from studies.simulation.results.results import Results


def estimator_names(summary: xr.Dataset) -> dict[str, str]:
    """Return each id's name for readers. Estimators of Z are marked, being scored against M."""
    ids, titles, kinds = (
        summary[key].to_numpy() for key in ("estimator", "estimator_title", "estimates")
    )
    return {
        str(name): f"{title} (Z)" if kind == "Z" else str(title)
        for name, title, kind in zip(ids, titles, kinds, strict=True)
    }


def truth_varies_with_age(summary: xr.Dataset) -> bool:
    """Say whether the true M differs between the scored ages of any scenario."""
    truth = summary["truth_at_age"]
    return not np.allclose(truth.min("age"), truth.max("age"), rtol=1e-9, atol=0, equal_nan=True)


_HIGHLIGHTED = 6
_MOST_BOX_REPLICATES = 2000
#: The quantiles at the ends of the whiskers, the sides of the box and its middle.
_BOX_POINTS = (0.05, 0.25, 0.5, 0.75, 0.95)


def _selection(summary: xr.Dataset) -> tuple[list[int], str]:
    """Return the scenarios to draw, and a sentence for the caption if that is not all of them."""
    count = summary.sizes["scenario"]
    shown = shown_scenarios(count)
    some = f" {len(shown)} of the {count} scenarios are shown." if len(shown) < count else ""
    return shown, some


def _columns(count: int) -> int:
    return 5 if count in (5, 10) else 3 if count in (3, 6, 9) else 4


def _at_its_own_ages(summary: xr.Dataset, position: int) -> xr.Dataset:
    """Return one scenario without the ages that only others have, which would break its lines."""
    drawn = summary[["truth_at_age", "mean_at_age", "empirical_se_at_age"]]
    return drawn.isel(scenario=position).dropna("age", how="all", subset=["truth_at_age"])


def m_at_age(results: Results) -> Iterator[Picture]:
    """Draw the true M and each estimator's mean against age, with a panel for each scenario."""
    summary = results.summary
    shown, some = _selection(summary)
    ranked = results.ranking["estimator"].tolist()
    columns, titles = _columns(len(shown)), estimator_names(summary)
    figure, axes = panels(len(shown), columns, 2.3 if len(shown) > 2 else 4, sharey=True)
    for panel, position in zip(axes, shown, strict=True):
        scenario = _at_its_own_ages(summary, position)
        age, by_rank = (
            scenario["age"].to_numpy(),
            scenario["mean_at_age"].sel(estimator=ranked).to_numpy(),
        )
        for place, (name, means) in enumerate(zip(ranked, by_rank, strict=True)):
            if place < _HIGHLIGHTED:
                every = (place % 3, 3) if len(age) > 8 else 1
                panel.plot(
                    age,
                    means,
                    label=label(titles[name]),
                    markevery=every,
                    **style.mark(place),
                )
            else:
                panel.plot(
                    age, means, color=style.GREY, linewidth=0.7, zorder=1, label="the others"
                )
        panel.plot(age, scenario["truth_at_age"].to_numpy()[0], "k", linewidth=2.5, label="true M")
        panel.set(title=label(scenario["scenario"].item(), 110 // min(columns, len(shown))))
        style.whole_numbers(panel)
    for panel in axes[-columns:]:
        panel.set_xlabel("Age")
    style.cut_scale(axes, 2 * float(summary["truth_at_age"].max()))
    axes[0].set_ylim(bottom=0)
    figure.supylabel(style.PER_YEAR, fontsize="medium")
    style.legend_below(figure, axes)
    caption = "True M and the mean estimate at each age."
    if len(ranked) > _HIGHLIGHTED:
        caption += f" The first {_HIGHLIGHTED} in the ranked table are named."
    yield finish(figure, "m_at_age", caption + some)


def m_at_age_by_estimator(results: Results) -> Iterator[Picture]:
    """Draw M against age in the last scenario, with a panel for each estimator."""
    scenario = _at_its_own_ages(results.summary, -1)
    names, age = results.ranking["estimator"].tolist(), scenario["age"].to_numpy()
    truth, titles = scenario["truth_at_age"].to_numpy()[0], estimator_names(scenario)
    caption = (
        f"Each estimator in the last scenario ({scenario['scenario'].item()}), in ranked order: "
        "its mean, and the true M in black. The band is two SDs of the errors (estimate less true "
        "M) either side of the mean. Where the true M differs between replicates, the errors "
        "include that, so even a constant estimator's band can widen with age. An open arrowhead "
        "marks a mean that is off the scale."
    )
    for page, listed in enumerate(pages(names, 25)):
        figure, axes = panels(len(listed), 5, 1.7, sharex=True, sharey=True)
        part = scenario.sel(estimator=listed)
        means, sds = part["mean_at_age"].to_numpy(), part["empirical_se_at_age"].to_numpy()
        for panel, name, mean, sd in zip(axes, listed, means, sds, strict=True):
            panel.fill_between(
                age, mean - 2 * sd, mean + 2 * sd, color=style.COLOURS[0], alpha=0.25
            )
            panel.plot(age, mean, color=style.COLOURS[0], linestyle="--")
            panel.plot(age, truth, "k")
            panel.set_title(label(titles[name], 29), fontsize="small")
            style.whole_numbers(panel)
        top = 2.5 * float(scenario["truth_at_age"].max())
        style.cut_scale(axes, top)
        axes[0].set_ylim(0, min(axes[0].get_ylim()[1], top))
        figure.supxlabel("Age", fontsize="medium")
        figure.supylabel(style.PER_YEAR, fontsize="medium")
        yield finish(figure, "m_at_age_by_estimator", caption, page)


def relative_error(results: Results) -> Iterator[Picture]:
    """Draw a box of each estimator's relative errors, with a panel for each scenario."""
    shown, some = _selection(results.summary)
    part = results.variables(
        "estimate", "truth", scenario=shown, replicate=slice(_MOST_BOX_REPLICATES)
    )
    errors = (part["estimate"] / part["truth"] - 1).transpose("scenario", "replicate", "estimator")
    titles = estimator_names(results.summary)
    caption = (
        f"Relative error of the estimates. Boxes hold half of them, and whiskers 90%; "
        f"an arrowhead marks a whisker that ends off the scale.{some}"
    )
    for page, names in enumerate(pages(results.ranking["estimator"].tolist(), 17)):
        columns = _columns(len(shown))
        figure, axes = panels(
            len(shown), columns, 0.7 + 0.19 * len(names), sharex=True, sharey=True
        )
        points = _quantiles(errors.sel(estimator=names).to_numpy())
        for panel, scenario, quantiles in zip(
            axes, errors["scenario"].to_numpy(), points, strict=True
        ):
            _boxes(panel, quantiles)
            panel.axvline(0, color="k", linewidth=1)
            title = label(scenario, 90 // min(columns, len(shown)), 3)
            panel.set_title(title)
        _keep_boxes_in_view(axes, points[:, -1])
        style.percentages_across(axes[0], 4 if len(axes) < 5 or columns < 5 else 3)
        axes[0].set_yticks(range(len(names)), [label(titles[name], 40, 1) for name in names])
        axes[0].set_ylim(len(names) - 0.5, -0.5)
        figure.supxlabel("Estimate / true M - 1", fontsize="medium")
        yield finish(figure, "relative_error", caption, page)


def _quantiles(errors: Floats) -> Floats:
    """Put `_BOX_POINTS` in place of the replicates, in errors by scenario, replicate and method."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # For an estimator that always failed.
        points = np.nanquantile(np.where(np.isfinite(errors), errors, np.nan), _BOX_POINTS, axis=1)
    return np.asarray(points.swapaxes(0, 1))


def _boxes(axes: Axes, points: Floats) -> None:
    """Draw a box with whiskers for each column of `_BOX_POINTS`, a row apart."""
    boxes: list[Any] = []
    lines: list[Any] = []
    for row in np.flatnonzero(np.isfinite(points[0])).tolist():
        low, left, median, right, high = points[:, row]
        top, foot = row - 0.4, row + 0.4
        boxes.append([(left, top), (right, top), (right, foot), (left, foot)])
        lines += [[(low, row), (left, row)], [(right, row), (high, row)]]
        lines += [[(end, row - 0.2), (end, row + 0.2)] for end in (low, high)]
        lines.append([(median, top), (median, foot)])
    # One collection for each panel draws far sooner than six artists for each box would.
    look: dict[str, Any] = {"edgecolor": "0.3", "linewidth": 0.7}
    axes.add_collection(PolyCollection(boxes, facecolor=style.COLOURS[5], **look))
    axes.add_collection(LineCollection(lines, **look))
    axes.autoscale_view()
    axes.yaxis.grid(False)


def _keep_boxes_in_view(axes: Sequence[Axes], ends: Floats) -> None:
    """Cut the scale short of whiskers that explode, and mark those that it cuts off."""
    limit = 1.1 * max(style.useful_limit(1 + ends.T) - 1, 1.0)
    if not (ends > limit).any():
        return
    axes[0].set_xlim(-1.05, limit)
    for panel, whiskers in zip(axes, ends, strict=True):
        for row in np.flatnonzero(whiskers > limit):
            panel.plot(limit, row, "k>", markerfacecolor="white", clip_on=False, zorder=5)
            panel.text(
                0.96 * limit, row - 0.25, f"{whiskers[row]:+.0%}", ha="right", fontsize="x-small"
            )


def bias_and_coverage(results: Results) -> Iterator[Picture]:
    """Draw relative bias, and coverage if there are intervals, by estimator and scenario."""
    summary = results.summary.sel(estimator=results.ranking["estimator"].tolist())
    yield from _by_scenario(summary, "relative_bias", "Relative bias", 0)
    with_intervals = summary["coverage"].notnull().any("scenario").to_numpy()
    if with_intervals.any():
        caption = "Coverage of the true M by 95% intervals"
        yield from _by_scenario(summary.isel(estimator=with_intervals), "coverage", caption, 0.95)


def _by_scenario(summary: xr.Dataset, measure: str, title: str, ideal: float) -> Iterator[Picture]:
    """Draw one measure as points with error bars if they fit, and otherwise as a grid."""
    scenarios, names = summary["scenario"].to_numpy(), summary["estimator"].to_numpy()
    if len(names) > 6 or len(scenarios) > 25:
        yield from _grid(summary, measure, title, ideal)
        return
    figure, axes = panels(len(names), 6, 0.6 + 0.26 * len(scenarios), sharex=True, sharey=True)
    least, most = (0, 1) if measure == "coverage" else (-np.inf, np.inf)
    for panel, name in zip(axes, names, strict=True):
        measures, rows = summary.sel(estimator=name), np.arange(len(scenarios))
        values, reach = (
            measures[measure].to_numpy(),
            2 * measures[f"{measure}_mcse"].fillna(0).to_numpy(),
        )
        bars = np.minimum(reach, [values - least, most - values])
        panel.errorbar(values, rows, xerr=bars, fmt="o", color=style.COLOURS[0], markersize=4)
        panel.axvline(ideal, color="k", linewidth=1)
        panel.set_title(
            label(estimator_names(summary)[name], 100 // len(names), 3), fontsize="small"
        )
        panel.tick_params("x", labelsize="small")
    style.percentages_across(axes[0], 3 if len(axes) > 4 else 4, most)
    axes[0].set_yticks(range(len(scenarios)), [label(name, 45, 1) for name in scenarios])
    axes[0].set_ylim(len(scenarios) - 0.5, -0.5)
    figure.supxlabel(title, fontsize="medium")
    yield finish(figure, measure, f"{title}, with two Monte Carlo errors either side.")


def _grid(summary: xr.Dataset, measure: str, title: str, ideal: float) -> Iterator[Picture]:
    table = 100 * summary[measure].transpose("scenario", "estimator").to_pandas()
    assert isinstance(table, pd.DataFrame)
    scale: dict[str, Any] = {"cmap": "PuOr_r", "vmin": -100, "vmax": 100}
    if ideal:
        scale = {"cmap": "Blues_r", "vmin": 0, "vmax": 95}
    titles = estimator_names(summary)
    blocks = [(r, c) for r in pages(list(table.index), 34) for c in pages(list(table), 18)]
    for page, (rows, columns) in enumerate(blocks):
        figure, (panel,) = panels(1, 1, 1.3 + 0.24 * len(rows))
        values = table.loc[rows, columns].to_numpy(dtype=float)
        cells = panel.pcolormesh(values, edgecolors="white", linewidth=0.5, **scale)
        figure.colorbar(cells, label="%", aspect=30).outline.set_visible(False)
        _write_in_cells(panel, values, cells.to_rgba(values))
        panel.invert_yaxis()
        panel.spines[:].set_visible(False)
        panel.set_yticks(
            np.arange(len(rows)) + 0.5, [label(row, 45, 1) for row in rows], rotation=0
        )
        names = [label(titles[name], 44, 1) for name in columns]
        panel.set_xticks(
            np.arange(len(columns)) + 0.5, names, rotation=50, ha="right", rotation_mode="anchor"
        )
        panel.grid(False)
        yield finish(figure, measure, f"{title}, in per cent.", page)


def _write_in_cells(axes: Axes, values: Floats, colours: Floats) -> None:
    """Write each value of a grid in its cell, in white where that is dark."""
    brightness = colours[..., :3] @ (0.299, 0.587, 0.114)
    for row, column in np.argwhere(~np.isnan(values)).tolist():
        value, colour = values[row, column], "white" if brightness[row, column] < 0.6 else "0.15"
        text = f"{value:z.0f}" if abs(value) < 1e4 else ">9999"
        look: dict[str, Any] = {"ha": "center", "va": "center", "size": 8, "in_layout": False}
        axes.text(column + 0.5, row + 0.5, text, color=colour, **look)


# Growth.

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
        for panel, quantity in zip(axes, quantities, strict=True):
            panel.axvline(1, color=style.GREY)
            rows = table[(table["quantity"] == quantity) & table["scenario"].isin(shown)]
            for title, errors in rows.groupby("title", sort=False):
                at = sources.index(title)
                offset = 0.7 * ((at + 0.5) / len(sources) - 0.5)
                place, look = errors["scenario"].map(shown.index) + offset, style.mark(at)
                panel.hlines(place, 1 + errors["error_10"], 1 + errors["error_90"], look["color"])
                middle = 1 + errors["median_relative_error"]
                panel.plot(middle, place, linestyle="", label=label(title), **look)
            ends = 1 + rows[["error_10", "error_90"]].to_numpy()
            low, high = np.nanmin([0.5, *ends.ravel()]) / 1.1, np.nanmax([2, *ends.ravel()]) * 1.1
            panel.set(xlim=(low, high), xscale="log", xlabel=f"{quantity} over the true {quantity}")
            style.plain_log_ticks(panel.xaxis)
            panel.grid(visible=False, axis="y")
        axes[0].set_ylim(len(shown) - 0.5, -0.5)
        axes[0].set_yticks(range(len(shown)), [label(name) for name in shown])
        style.legend_below(figure, axes)
        yield finish(figure, "growth", caption, page)


# M by year and age.

_HIGHLIGHTED_BY_YEAR = 6
_AGES_SHOWN = 4
#: The colours end at a relative bias of this size.
_STRONGEST = 0.5


def m_by_year(results: Results) -> Iterator[Picture]:
    """Draw M against year in the first scenario's first replicate, at some ages."""
    first = results.variables("truth_by_year", "estimate_by_year", scenario=0, replicate=0)
    first = first.dropna("age", how="all", subset=["truth_by_year"])
    count, titles = first.sizes["age"], estimator_names(results.summary)
    shown = np.unique(np.round(np.geomspace(1, count, _AGES_SHOWN)).astype(int) - 1)
    figure, axes = panels(len(shown), 2, 2.6, sharex=True)
    years = first["scored_year"]
    for panel, position in zip(axes, shown, strict=True):
        at_age = first.isel(age=position)
        for place, name in enumerate(results.ranking["estimator"]):
            m = at_age["estimate_by_year"].sel(estimator=name)
            if place < _HIGHLIGHTED_BY_YEAR:
                every = (place % 3, max(3, len(years) // 10))
                panel.plot(
                    years, m, label=label(titles[name]), markevery=every, **style.mark(place)
                )
            else:
                panel.plot(years, m, color=style.GREY, linewidth=0.7, zorder=1, label="the others")
        panel.plot(years, at_age["truth_by_year"], "k", linewidth=2.5, label="true M", zorder=1.5)
        panel.set_title(f"Age {at_age['age'].item():.3g}")
        style.cut_scale([panel], 2 * float(at_age["truth_by_year"].max()))
        panel.set_ylim(bottom=0)
        style.whole_numbers(panel)
    for panel in axes[-2:]:
        panel.set_xlabel("Year of the run")
    figure.supylabel(style.PER_YEAR, fontsize="medium")
    style.legend_below(figure, axes)
    caption = (
        f"True and estimated M in one replicate: the first of “{first['scenario'].item()}”. "
        f"Up to {_HIGHLIGHTED_BY_YEAR} estimators are named, from the top of the ranked table."
    )
    yield finish(figure, "m_by_year", caption)


def bias_by_year(results: Results) -> Iterator[Picture]:
    """Draw each estimator's relative bias by year and age in the first scenario, as colours."""
    table, titles = results.by_year, estimator_names(results.summary)
    scenario = table["scenario"].iloc[0]
    table = table[table["scenario"] == scenario]
    caption = (
        f"Relative bias in each year and at each age, in “{scenario}”. Red is too high and blue "
        f"too low, and the colours end at {_STRONGEST:.0%}."
    )
    for page, listed in enumerate(pages(results.ranking["estimator"].tolist(), 24)):
        figure, axes = panels(len(listed), 4, 1.7, sharex=True, sharey=True)
        for panel, name in zip(axes, listed, strict=True):
            rows = table[table["estimator"] == name]
            bias = rows.pivot(index="age", columns="year", values="relative_bias")
            scale = Normalize(-_STRONGEST, _STRONGEST)
            mesh = panel.pcolormesh(bias.columns, bias.index, bias, cmap="RdBu_r", norm=scale)
            panel.set_title(label(titles[name], 30), fontsize="small")
            panel.grid(False)
            panel.yaxis.set_major_locator(MaxNLocator(nbins=4, integer=True))
            style.whole_numbers(panel)
        style.percentages(figure.colorbar(mesh, ax=axes, extend="both", shrink=0.6).long_axis)
        figure.supxlabel("Year of the run", fontsize="medium")
        figure.supylabel("Age", fontsize="medium")
        yield finish(figure, "bias_by_year", caption, page)


# The stepwise tag method.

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
        for panel, scenario in shown:
            for _, line in scenario.dropna(subset="value").groupby("replicate"):
                panel.plot(line["x"], line["value"], color=style.COLOURS[0])
            panel.axhline(0, color="k", linewidth=1)
            if quantity != "path objective":
                style.percentages(panel.yaxis)
            if lines.x == "Step":
                style.whole_numbers(panel)
        yield finish(figure, lines.name, f"{lines.caption} {_EACH_LINE}")
    rows = examples[(examples["quantity"] == "efficiency") & (examples["replicate"] == 1)]
    if rows.empty:
        return
    figure, shown = _panels(rows, "", "Efficiency used", sharey=True)
    for panel, scenario in shown:
        for position, (series, part) in enumerate(scenario.groupby("series", sort=False)):
            marks = style.mark(position) | {"markersize": 3, "alpha": 0.7, "linestyle": ""}
            marks |= {"fillstyle": "none", "zorder": 3} if position == 0 else {}
            panel.plot(part["x"], part["value"], label=series, **marks)
        panel.plot([0, 1], [0, 1], "k", linewidth=1)
    for panel, _ in shown[-5:]:
        panel.set_xlabel("True efficiency")
    style.legend_below(figure, [panel for panel, _ in shown])
    caption = "Each step's and region's efficiency in the first replicate, against the true one."
    yield finish(figure, "efficiencies", caption)


def _panels(
    rows: pd.DataFrame, x: str, y: str, sharey: bool
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    groups = list(rows.groupby("scenario", sort=False))
    figure, axes = panels(len(groups), 5, 2.1, sharex=True, sharey=sharey)
    for panel, (name, _) in zip(axes, groups, strict=True):
        panel.set_title(label(name, 110 // min(len(groups), 5)), fontsize="small")
    if x:
        figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    return figure, [(panel, scenario) for panel, (_, scenario) in zip(axes, groups, strict=True)]
