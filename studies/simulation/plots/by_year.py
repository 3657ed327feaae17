"""Figures of the true and the estimated M by year and age."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from studies.output import style
from studies.output.display import pages
from studies.output.style import Picture, finish, label, panels
from studies.simulation.plots.subjects import estimator_names
from studies.simulation.results.results import Results

_HIGHLIGHTED = 6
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
    for one, position in zip(axes, shown, strict=True):
        own = first.isel(age=position)
        for place, name in enumerate(results.ranking["estimator"]):
            m = own["estimate_by_year"].sel(estimator=name)
            if place < _HIGHLIGHTED:
                every = (place % 3, max(3, len(years) // 10))
                one.plot(years, m, label=label(titles[name]), markevery=every, **style.mark(place))
            else:
                one.plot(years, m, color=style.GREY, linewidth=0.7, zorder=1, label="the others")
        one.plot(years, own["truth_by_year"], "k", linewidth=2.5, label="true M", zorder=1.5)
        one.set_title(f"Age {own['age'].item():.3g}")
        style.cut_scale([one], 2 * float(own["truth_by_year"].max()))
        one.set_ylim(bottom=0)
        style.whole_numbers(one)
    for one in axes[-2:]:
        one.set_xlabel("Year of the run")
    figure.supylabel(style.PER_YEAR, fontsize="medium")
    style.legend_below(figure, axes)
    caption = (
        f"True and estimated M in one replicate: the first of “{first['scenario'].item()}”. "
        f"Up to {_HIGHLIGHTED} estimators are named, from the top of the ranked table."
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
        for one, name in zip(axes, listed, strict=True):
            own = table[table["estimator"] == name]
            bias = own.pivot(index="age", columns="year", values="relative_bias")
            scale = Normalize(-_STRONGEST, _STRONGEST)
            mesh = one.pcolormesh(bias.columns, bias.index, bias, cmap="RdBu_r", norm=scale)
            one.set_title(label(titles[name], 30), fontsize="small")
            one.grid(False)
            one.yaxis.set_major_locator(MaxNLocator(nbins=4, integer=True))
            style.whole_numbers(one)
        style.percentages(figure.colorbar(mesh, ax=axes, extend="both", shrink=0.6).long_axis)
        figure.supxlabel("Year of the run", fontsize="medium")
        figure.supylabel("Age", fontsize="medium")
        yield finish(figure, "bias_by_year", caption, page)
