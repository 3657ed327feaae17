"""The fits to a file of fish, each beside its residuals, with a pair of panels for each group."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit

from estimators.results import joined
from opmodel.core.arrays import Floats, Ints
from opmodel.observed.growth import length_at_age, weight_at_length
from studies.life_history.fish.fits import CURVE, RESULTS, Pairs, pairs
from studies.life_history.fish.results import FishFit
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import COLOURS
from studies.printable import spell

_GROUPS_A_PAGE = 4
_MOST_POINTS = 3000
_MOST_CLASSES = 25
_DRAWS_SHOWN = 500
_AGE, _LENGTH = "Age (years)", "Length (cm)"
_FISH, _FITTED = COLOURS[0], COLOURS[1]
Draw = Callable[[FishFit, Axes, Axes], None]


def fish_figures(fits: Sequence[FishFit]) -> Iterator[Picture]:
    """Draw each fit for which any group has fish, even where the fit failed."""
    kinds: dict[str, tuple[str, Draw]] = {
        "growth": ("Growth", _growth),
        "length_weight": ("Length and weight", _length_weight),
        "maturity_on_age": ("Maturity by age", partial(_maturity, "maturity_on_age", _AGE)),
        "maturity_on_length": (
            "Maturity by length",
            partial(_maturity, "maturity_on_length", _LENGTH),
        ),
        "oldest_age": ("The oldest age", _ages),
    }
    for name, (caption, draw) in kinds.items():
        with_fish = [fit for fit in fits if fit.fits[name].n]
        for page, shown in enumerate(pages(with_fish, _GROUPS_A_PAGE)):
            figure, axes = style.panels(2 * len(shown), 2, 3.0)
            for fit, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
                draw(fit, left, right)
                _headings(fit, name, caption, left, right)
            style.legend_below(figure, axes)
            yield style.finish(figure, name, caption, page)


def _headings(fit: FishFit, name: str, caption: str, left: Axes, right: Axes) -> None:
    """Put the group and its results over the fit, and any caution over the residuals."""
    results = [key for key in RESULTS[name] if key in fit.values]
    shown = ", ".join(f"{key} {fit.values[key]:.3g}" for key in results if not key.endswith("_cv"))
    group = style.label(fit.measured.title or caption, 50, 1)
    left.set_title(f"{group}: {fit.fits[name].n:,} fish\n{shown}".strip(), loc="left")
    reason = joined(*map(fit.reason, RESULTS[name]))
    if reason:
        text = f"{'Caution' if results else 'No fit'}: {reason}"
        right.set_title(
            textwrap.fill(spell(text), 80, max_lines=5), loc="left", size=7, color=_FITTED
        )
    if not right.has_data():
        right.set_axis_off()


def _points(axes: Axes, fit: FishFit, data: Pairs, y: Floats, columns: tuple[str, ...]) -> None:
    """Plot the fish, or a random few thousand, and ring the outliers in these columns."""
    shown: Ints = np.random.default_rng(1).permutation(len(y))[:_MOST_POINTS]
    label = "Fish" if len(y) <= _MOST_POINTS else f"{_MOST_POINTS:,} of the fish"
    axes.plot(data.x[shown], y[shown], ".", color=_FISH, alpha=0.35, mec="none", ms=7, label=label)
    odd = np.zeros(len(y), dtype=bool)
    for kind in fit.outliers:
        if kind.column in columns:
            odd |= np.isin(data.fish, kind.fish)
    if odd.any():
        axes.plot(data.x[odd], y[odd], "o", mfc="none", mec="black", label="Outlier (in the fit)")


def _curve(
    axes: Axes, fit: FishFit, x: Floats, names: Sequence[str], curve: Callable[..., Floats]
) -> None:
    """Plot a fitted curve, in the band that holds 95% of its bootstrap draws."""
    drawn = np.column_stack([fit.draws[name][:_DRAWS_SHOWN] for name in names])
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    if len(drawn):
        band = np.quantile(curve(x[:, None], *drawn.T), (0.025, 0.975), axis=1)
        axes.fill_between(
            x, *band, color=_FITTED, alpha=0.25, lw=0, label="95% interval of the fit"
        )
    axes.plot(x, curve(x, *(fit.values[name] for name in names)), color=_FITTED, label="Fit")


def _growth(fit: FishFit, left: Axes, right: Axes) -> None:
    data, columns = pairs(fit.measured.fish, "growth"), ("age", "length_cm")
    _points(left, fit, data, data.y, columns)
    left.set(xlabel=_AGE, ylabel=_LENGTH, ylim=(0, 1.1 * data.y.max()))
    if not fit.fits["growth"].values:
        return
    _curve(left, fit, np.linspace(0, data.x.max(), 100), CURVE, length_at_age)
    fitted = length_at_age(data.x, *(fit.values[name] for name in CURVE))
    on_logs = fit.method.log_errors
    _points(right, fit, data, np.log(data.y / fitted) if on_logs else data.y - fitted, columns)
    right.axhline(0, color=_FITTED)
    right.set(xlabel=_AGE, ylabel="Residual of log length" if on_logs else "Residual (cm)")


def _length_weight(fit: FishFit, left: Axes, right: Axes) -> None:
    data, columns = pairs(fit.measured.fish, "length_weight"), ("length_cm", "weight_g")
    _points(left, fit, data, data.y, columns)
    left.set(xlabel=_LENGTH, ylabel="Weight (g)")
    line = fit.fits["length_weight"]
    if not line.values:
        return
    lengths = np.linspace(data.x.min(), data.x.max(), 100)
    _curve(left, fit, lengths, ("lw_a", "lw_b"), weight_at_length)
    median = weight_at_length(data.x, line.details["a_median"], line.values["lw_b"])
    _points(right, fit, data, np.log(data.y / median), columns)
    right.axhline(0, color=_FITTED)
    right.set(xlabel=_LENGTH, ylabel="Residual of log weight")


def _ogive(x: Floats, at_50: Floats | float, slope: Floats | float) -> Floats:
    return np.asarray(expit(slope * (x - at_50)))


def _maturity(name: str, x_label: str, fit: FishFit, left: Axes, right: Axes) -> None:
    """Plot the share that is mature in each class, and each class's Pearson residual."""
    x, mature, _ = pairs(fit.measured.fish, name)
    many = len(np.unique(x)) > _MOST_CLASSES
    coarse = np.floor((x - x.min()) / np.ptp(x) * (_MOST_CLASSES - 1)) if many else x
    _, of_fish, count = np.unique(coarse, return_inverse=True, return_counts=True)
    middle, matures = np.bincount(of_fish, x) / count, np.bincount(of_fish, mature)
    area = 8 + 100 * count / count.max()
    left.scatter(middle, matures / count, area, _FISH, alpha=0.6, label="Fish (larger for more)")
    left.set(xlabel=x_label, ylabel="Share mature", ylim=(-0.05, 1.05))
    at_50, slope = RESULTS[name]
    if at_50 in fit.values:
        left.axvline(fit.values[at_50], color=_FITTED, ls=":", label="Half are mature")
    if slope not in fit.values:
        return
    _curve(left, fit, np.linspace(x.min(), x.max(), 200), RESULTS[name], _ogive)
    chance = _ogive(x, fit.values[at_50], fit.values[slope])
    variance = np.maximum(np.bincount(of_fish, chance * (1 - chance)), 1e-12)
    residual = (matures - np.bincount(of_fish, chance)) / np.sqrt(variance)
    right.scatter(middle, residual, area, _FISH, alpha=0.6)
    right.axhline(0, color=_FITTED)
    right.set(xlabel=x_label, ylabel="Pearson residual")


def _ages(fit: FishFit, left: Axes, right: Axes) -> None:
    """Plot the fish at each age, and how they thin out towards the oldest."""
    counts = fit.measured.catch_at_age()
    assert counts is not None
    left.bar(counts.age, counts.catch, color=_FISH, lw=0, label="Fish")
    left.set(xlabel=_AGE, ylabel="Fish")
    right.plot(counts.age, np.cumsum(counts.catch[::-1])[::-1], ".-", color=_FISH)
    right.set(xlabel=_AGE, ylabel="Fish of this age or older", yscale="log")
    style.plain_log_ticks(right.yaxis)
    for axes in (left, right):
        style.whole_numbers(axes)
        if "tmax_yr" in fit.values:
            axes.axvline(fit.values["tmax_yr"], color=_FITTED, ls=":", label="The oldest")
