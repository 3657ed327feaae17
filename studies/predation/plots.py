"""The figures of a VPA: M, the stock, who eats whom, and the fit to surveys."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.predation.fit import SpeciesFit
from opmodel.core.arrays import Floats
from opmodel.predation.records.members import OTHER
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.predation.results import Reconstruction, ages_of, size_of, years_of

_PANELS_A_PAGE = 6
_MOST_AGES_NAMED = 15
#: Of the circle for a log residual of 1, in square points.
_AREA = 120


def _finish(result: Reconstruction, figure: Figure, name: str, caption: str, page: int) -> Picture:
    if result.converged and result.verdict.reason:
        figure.suptitle("This fit has a caution", x=0.995, ha="right", fontsize="small")
    return style.finish(figure, f"vpa_{name}", caption, page)


def _by_year(axes: Axes, title: str, amounts: bool = False) -> None:
    """Title a panel whose x axis is years, and start it from 0."""
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view()
    axes.set(title=title, xlabel="Year", ylim=(0, None))
    style.whole_numbers(axes)
    if amounts:
        axes.yaxis.set_major_formatter(lambda value, _: _in_words(value))


def _in_words(value: float) -> str:
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if value >= size:
            return f"{value / size:,g} {word}"
    return f"{value:,g}"


def _lines_by_age(axes: Axes, result: Reconstruction, name: str, rate: Floats) -> None:
    ages = ages_of(result.data.named(name))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.92, len(ages)))
    every = math.ceil(len(ages) / _MOST_AGES_NAMED)
    for at, age in enumerate(ages):
        label = "" if at % every else f"Age {age}"
        axes.plot(result.data.year, rate[:, at], color=colours[at], label=label)


def mortality_figure(result: Reconstruction, fit: SpeciesFit, page: int) -> Picture:
    """Draw M1 and M2 by year, with a line for each age, and their means by age."""
    rates = {"M": fit.m} if result.method == "single" else {"M1": fit.m1, "M2": fit.m2}
    figure, axes = style.panels(len(rates) + 1, 3, 3.0, sharey=True)
    name, means = style.label(fit.name, 20, 1), axes[-1]
    for panel, (title, rate) in zip(axes, rates.items(), strict=False):
        _lines_by_age(panel, result, fit.name, rate)
        panel.set(title=f"{name}: {title}, {'by predation' if title == 'M2' else 'assumed'}")
    bottom = np.zeros(len(fit.age))
    for (title, rate), colour in zip(rates.items(), (style.GREY, style.COLOURS[1]), strict=False):
        means.bar(fit.age, rate.mean(axis=0), bottom=bottom, color=colour, label=title)
        bottom = bottom + rate.mean(axis=0)
    means.set(title="Mean over years", xlabel="Age")
    style.whole_numbers(means)
    for panel in axes[:-1]:
        _by_year(panel, panel.get_title())
    # Without room above it, the M1 of a species that is not eaten would lie on the frame.
    axes[0].set(ylabel=style.PER_YEAR, ylim=(0, 1.08 * fit.m.max() or None))
    style.legend_below(figure, axes, columns=8)
    caption = f"Natural mortality of {fit.name}, by year and age."
    return _finish(result, figure, "mortality", caption, page)


def _titles(result: Reconstruction, species: str) -> dict[str, str]:
    """The titles of the panels of size and of recruits."""
    unit = "\n(in the files' units)" if result.lowestoft else ""
    size = size_of(result, species).title.lower()
    return {
        "size": f"{style.label(species, 20, 1)}: {size}{unit}",
        "recruits": f"Recruits at age {result.data.named(species).age[0]:g}{unit}",
    }


def stock_figure(result: Reconstruction, fit: SpeciesFit, page: int) -> Picture:
    """Draw the stock's size, its recruits, and F at each age."""
    figure, (size, recruits, fishing) = style.panels(3, 3, 2.8)
    rows, year = years_of(result, result.runs[0], fit.name), result.data.year
    size.plot(year, rows["size"], color=style.COLOURS[0])
    recruits.bar(year, rows["recruits"], color=style.COLOURS[0], linewidth=0)
    _lines_by_age(fishing, result, fit.name, fit.f)
    titles = _titles(result, fit.name)
    _by_year(size, titles["size"], amounts=True)
    _by_year(recruits, titles["recruits"], amounts=True)
    _by_year(fishing, "F per year")
    style.legend_below(figure, [fishing], columns=8)
    caption = f"The stock of {fit.name} at the start of each year, and its fishing mortality."
    return _finish(result, figure, "stock", caption, page)


def sensitivity_figure(result: Reconstruction, species: str, page: int) -> Picture:
    """Draw the stock's size, its recruits and mean F under each M that gave a result."""
    figure, axes = style.panels(3, 3, 2.8)
    titles = _titles(result, species) | {"mean_F": "F per year, mean over ages"}
    for at, run in enumerate(result.runs):
        if not run.converged:
            continue
        rows = years_of(result, run, species)
        look: dict[str, Any] = {"color": style.mark(at)["color"], "linewidth": 1.1 if at else 2}
        look["linestyle"] = ("-", "--", ":")[at // len(style.COLOURS) % 3]
        label = f"M is {run.m.words}{' (caution)' if run.verdict.reason else ''}"
        for panel, column in zip(axes, titles, strict=True):
            panel.plot(result.data.year, rows[column], label=label, **look)
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        _by_year(panel, title, amounts=column != "mean_F")
    style.legend_below(figure, axes, columns=3)
    caption = f"How the reconstructed stock of {species} moves with the assumed M."
    return style.finish(figure, "vpa_by_m", caption, page)


def eating_figures(result: Reconstruction) -> Iterator[Picture]:
    """Draw each prey's losses by predator, and then each predator's diet by prey."""
    table, data = result.eaten, result.data
    names = [member.name for member in (*data.eaters, *data.other_food)]
    palette: Any = style.COLOURS
    if len(names) > len(palette):
        palette = mpl.colormaps["turbo"](np.linspace(0, 1, len(names)))
    colours = dict(zip(names, palette, strict=False)) | {OTHER: style.GREY}

    def stack(axes: Axes, parts: dict[str, Floats]) -> None:
        labels = [style.label(name, 24, 1) for name in parts]
        shades = [colours[name] for name in parts]
        axes.stackplot(data.year, *parts.values(), labels=labels, colors=shades, linewidth=0.3)
        axes.margins(x=0)

    eaten = result.runs[0].fit.eaten_kg
    prey = [name for name in result.species if name in set(table["prey"])]
    for page, on_page in enumerate(pages(prey, _PANELS_A_PAGE)):
        figure, axes = style.panels(len(on_page), 3, 2.7)
        for panel, name in zip(axes, on_page, strict=True):
            eaters = table.loc[table["prey"] == name, "predator"].unique()
            stack(panel, {eater: eaten[eater][name] / 1e3 for eater in eaters})
            caught = (data.named(name).catch * data.named(name).weight_kg).sum(axis=1) / 1e3
            panel.plot(data.year, caught, color="k", linestyle="--", label="the fishery's catch")
            _by_year(panel, f"{style.label(name, 20, 1)}: tonnes eaten", amounts=True)
        style.legend_below(figure, axes, columns=6)
        caption = "The weight of each prey that each predator ate, beside the weight caught."
        yield _finish(result, figure, "eaten", caption, page)
    for page, on_page in enumerate(pages(list(table["predator"].unique()), _PANELS_A_PAGE)):
        figure, axes = style.panels(len(on_page), 3, 2.7)
        for panel, name in zip(axes, on_page, strict=True):
            diet = {prey: weight for prey, weight in eaten[name].items() if weight.any()}
            whole = np.maximum(sum(diet.values()), np.finfo(float).tiny)
            stack(panel, {prey: weight / whole for prey, weight in diet.items()})
            _by_year(panel, f"The diet of {style.label(name, 20, 1)}")
            panel.set_ylim(0, 1)
            style.percentages(panel.yaxis)
        style.legend_below(figure, axes, columns=6)
        yield _finish(result, figure, "diets", "Each predator's fitted diet, by weight.", page)


def survey_figures(result: Reconstruction) -> Iterator[Picture]:
    """Draw each survey's residuals by year and age."""
    surveys = [(fit, name) for fit in result.fits for name in fit.residuals]
    for page, on_page in enumerate(pages(surveys, _PANELS_A_PAGE)):
        figure, axes = style.panels(len(on_page), 2, 2.6, sharey=True)
        for panel, (fit, name) in zip(axes, on_page, strict=True):
            year, age = np.nonzero(np.isfinite(fit.residuals[name]))
            residual = fit.residuals[name][year, age]
            for sign, colour, side in ((1, 0, "twice"), (-1, 1, "half")):
                has_sign = sign * residual > 0
                look: Any = {"color": style.COLOURS[colour], "alpha": 0.7, "linewidth": 0}
                areas = _AREA * np.minimum(np.abs(residual[has_sign]), 3)
                panel.scatter(
                    result.data.year[year[has_sign]], fit.age[age[has_sign]], areas, **look
                )
                panel.scatter([], [], _AREA * np.log(2), label=f"Survey {side} the fit", **look)
            panel.set(title=style.label(f"{fit.name}: {name}", 44, 1), xlabel="Year", ylabel="Age")
            panel.margins(y=0.15)
            panel.locator_params(integer=True)
        style.legend_below(figure, axes)
        caption = "Each circle's area is a log residual. Runs of one colour mean a poor fit."
        yield _finish(result, figure, "surveys", caption, page)
