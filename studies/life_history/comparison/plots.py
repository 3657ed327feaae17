"""Figures of a comparison of estimators on real stocks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import seaborn as sns

from estimators import registry
from estimators.life_history.checks import SHORT_LIFE, judge_each_value, short_lived
from estimators.life_history.schedules import Schedule
from estimators.results import joined
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations
from opmodel.stock.fishing import baranov_catch
from studies.io.groups import title_of
from studies.life_history.comparison.results import Comparison
from studies.life_history.plots import plot_lines, plot_points, write_reasons
from studies.life_history.stock_groups import Block, with_status
from studies.output import style
from studies.output.blocks import Paragraph, Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels

_SCHEDULES = ("lorenzen_1996", "peterson_wroblewski_1984")
_MOST_NAMED_STOCKS = 7
_MOST_BOX_PANELS = 4


def comparison_figures(
    comparison: Comparison, f: float, recruit_age: int
) -> Iterator[Picture | Paragraph]:
    """Draw the estimates of one real stock, or of several against their direct estimates."""
    parts = comparison.by_group()
    most_stocks = max(len(part.stocks.names) for _, part in parts)
    constants = [Block(labels, _titled(part, at_age=False)) for labels, part in parts]
    if any(rows["M"].notna().any() for _, rows in constants):
        too_many = most_stocks > 1 and len(comparison.stocks.names) > _MOST_NAMED_STOCKS
        yield from _boxes(constants) if too_many else _bars(constants)
    if len(comparison.stocks.names) > 1:
        yield from _against_direct(pd.concat([rows for _, rows in constants]), comparison.scores)
    if most_stocks == 1:
        yield from _at_age([Block(labels, _titled(part, at_age=True)) for labels, part in parts])
    if len(comparison.stocks.names) == 1:
        of_m = constants[0].table.query("estimates == 'M'").dropna(subset="M")
        yield from _consequences(comparison.inputs(0), of_m, f, recruit_age)


def _titled(comparison: Comparison, at_age: bool) -> pd.DataFrame:
    """Give the estimates at age, or the constant ones, with a title and any mark of Z."""
    rows = comparison.estimates[comparison.estimates["age"].notna() == at_age]
    titles = rows["estimator"].map(lambda name: comparison.titles.get(name, name)).astype(str)
    return rows.assign(method=titles.where(rows["estimates"] != "Z", titles + " (Z)"))


def _at_age(blocks: Sequence[Block]) -> Iterator[Picture]:
    """Draw M at age, with as many estimators in a figure as there are colours."""
    every = pd.concat([rows for _, rows in blocks]).dropna(subset=["age", "M"])
    for page, names in enumerate(pages(list(dict.fromkeys(every["method"])), len(style.COLOURS))):
        series = [
            Block(
                labels,
                rows.assign(series=rows["method"], x=rows["age"])[rows["method"].isin(names)],
            )
            for labels, rows in blocks
        ]
        name = f"m_at_age_{page + 1}" if page else "m_at_age"
        for panel_page, picture in enumerate(plot_lines(series, name, "Age", trusted=False)):
            yield (
                replace(picture, name=f"{name}_groups_{panel_page + 1}") if panel_page else picture
            )


def _bars(blocks: Sequence[Block]) -> Iterator[Picture]:
    """Draw each stock's constant estimates, with the widest of their intervals."""
    drawn = []
    alone = all(labels and rows["stock"].nunique() <= 1 for labels, rows in blocks)
    for labels, rows in blocks:
        rows = rows.assign(series="estimate" if alone else rows["stock"])
        for end in ("lower", "upper") if "input_lower" in rows else ():
            rows[end] = rows[f"total_{end}"].fillna(rows[end]).fillna(rows[f"input_{end}"])
        drawn.append(Block(labels, rows))
    bars = "published 95% prediction interval"
    if "input_lower" in blocks[0].table or (blocks[0].table["estimates"] == "Z").any():
        bars = "95% interval, with input, sampling and any published error"
    return plot_points(drawn, "constant_m", "Constant estimates", bars)


def _boxes(blocks: Sequence[Block]) -> Iterator[Picture]:
    """Draw the spread of each constant estimator over many stocks."""
    every = pd.concat([rows for _, rows in blocks]).dropna(subset="M")
    names = list(dict.fromkeys(every["method"]))
    look = {"color": style.COLOURS[5], "fliersize": 2, "log_scale": True}
    for page, on_page in enumerate(pages(blocks, _MOST_BOX_PANELS)):
        figure, axes = panels(len(on_page), 2, 0.6 + 0.25 * len(names), sharex=True, sharey=True)
        for panel, (labels, rows) in zip(axes, on_page, strict=True):
            if rows["M"].notna().any():
                sns.boxplot(
                    rows.dropna(subset="M"), x="M", y="method", order=names, ax=panel, **look
                )
                style.plain_log_ticks(panel.xaxis)
            panel.set_yticks(range(len(names)), [label(name, 48, 1) for name in names])
            panel.set(xlabel=style.PER_YEAR, ylabel="", title=label(title_of(labels), 60, 1))
        write_reasons(figure, {title_of(labels): rows for labels, rows in on_page})
        yield finish(figure, "constant_m", "Constant estimates", page)


def _against_direct(rows: pd.DataFrame, scores: pd.DataFrame) -> Iterator[Picture]:
    """Draw each estimator against the direct estimates, for the stocks of all groups together."""
    rows = rows.dropna(subset="M")
    for page, names in enumerate(pages(list(dict.fromkeys(scores["estimator"])), 16)):
        figure, axes = panels(
            len(names), 3 if len(names) <= 9 else 4, 2.5, sharex=True, sharey=True
        )
        ends = [rows["direct_M"].min(), rows["direct_M"].max()]
        for panel, name in zip(axes, names, strict=True):
            of_estimator = rows[rows["estimator"] == name]
            sd = np.log(of_estimator["M"] / of_estimator["direct_M"]).std()
            sns.scatterplot(
                of_estimator,
                x="direct_M",
                y="M",
                s=10,
                color=style.COLOURS[0],
                linewidth=0,
                ax=panel,
            )
            panel.plot(ends, ends, "k", linewidth=1)
            panel.set(
                title=f"{label(of_estimator['method'].iloc[0], 30, 1)}\nlog SD {sd:.2f}",
                xscale="log",
                yscale="log",
                xlabel="",
                ylabel="",
            )
            for axis in (panel.xaxis, panel.yaxis):
                style.plain_log_ticks(axis)
        figure.supxlabel("Directly estimated M (per year)", fontsize="medium")
        figure.supylabel("Estimate (per year)", fontsize="medium")
        write_reasons(figure, {"": rows[rows["estimator"].isin(names)]})
        yield finish(figure, "against_direct_m", "Estimates against direct M", page)


# What the choice of M does: the two sheephead figures of Siegfried and Sansó, for any stock.


def _consequences(
    stock: Observations, constants: pd.DataFrame, f: float, recruit_age: int
) -> Iterator[Picture | Paragraph]:
    """Draw what follows from M, as Siegfried and Sansó did for the California sheephead."""
    stock = stock.at_ages(np.arange(stock.ages[-1] + 1))
    if not (stock["weight_g"][0] > 0).any():
        return
    if short_lived(stock)[0]:
        yield Paragraph(f"There are no figures of equivalent M or of yield: {SHORT_LIFE}.")
        return
    yield from _equivalent_m(stock)
    if recruit_age <= stock.ages[-1]:
        yield _yield_against_m(stock, constants, f, recruit_age)


def _equivalent_m(stock: Observations) -> Iterator[Picture]:
    """Draw the constant M that is equivalent to a schedule, against the age at recruitment."""
    sized = stock["weight_g"][0] > 0
    tables = []
    for member in map(registry.get, _SCHEDULES):
        result = member.apply(stock)
        table = equivalent_by_recruitment_age(Schedule(stock.ages[sized], result.value[0, sized]))
        reasons = judge_each_value(member, stock, result).reason[0, sized].tolist()
        tables.append(with_status(table.assign(series=member.name, x=table["age"]), reasons))
    title = f"Equivalent constant M to age {stock.ages[-1]:g} (per year)"
    yield from plot_lines(
        [Block({}, pd.concat(tables))], "equivalent_m", "Age at recruitment", title
    )


def _yield_against_m(
    stock: Observations, constants: pd.DataFrame, f: float, recruit_age: int
) -> Picture:
    """Draw yield per recruit at a fixed F against M, and mark some of the constant estimates."""
    off_scale = constants["M"] > style.useful_limit(constants["M"])
    beyond, constants = constants[off_scale], constants[~off_scale]
    every = max(1, math.ceil(len(constants) / len(style.COLOURS)))
    marked = constants.nsmallest(len(constants), "M").iloc[::every]
    rates = np.linspace(0, 1.25 * np.nanmax([*marked["M"], 0.4]), 100)[1:]
    figure, (panel,) = panels(1, 1, 4)
    caught = stock["weight_g"][0][recruit_age:]
    panel.plot(rates, [yield_per_recruit_kg(caught, m, f) for m in rates], "k")
    for position, (name, m) in enumerate(zip(marked["method"], marked["M"], strict=True)):
        look = style.mark(position) | {"markersize": 7, "linestyle": ""}
        panel.plot(m, yield_per_recruit_kg(caught, m, f), label=label(name), **look)
    for name, m in zip(beyond["method"][:3], beyond["M"][:3], strict=True):
        panel.plot(
            [], [], "k>", markerfacecolor="white", label=label(f"Off the scale: {name}, {m:.3g}")
        )
    panel.set(
        xlabel=style.PER_YEAR, ylabel="Yield per recruit (kg)", xlim=(0, None), ylim=(0, None)
    )
    panel.set_title(f"F of {f:g} a year on ages {recruit_age} to {stock.ages[-1]:g}")
    if len(marked):
        style.legend_below(figure, [panel])
    doubts = with_status(pd.DataFrame(index=[0]), joined(*stock.doubts(["weight_g"]).get(0, ())))
    write_reasons(figure, {"": pd.concat([doubts, marked])})
    return finish(figure, "yield_against_m", "Yield against M")


def equivalent_by_recruitment_age(schedule: Schedule) -> pd.DataFrame:
    """Give the constant M with the same survival to the last age, from each age at recruitment."""
    means = [schedule.mean(age, schedule.ages[-1]) for age in schedule.ages]
    return pd.DataFrame({"age": schedule.ages, "M": means})


def yield_per_recruit_kg(weight_g: Floats, m: float, f: float) -> float:
    """Give the lifetime Baranov yield of one fish that is fully selected at all of these ages."""
    alive = np.exp(-(m + f) * np.arange(len(weight_g)))
    caught = baranov_catch(alive, f=np.full(len(alive), f), m=np.full(len(alive), m))
    return float(caught @ weight_g / 1000)
