"""M at age for one stock: a shape, a level with low and high variants, and their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from estimators.contract import Estimator
from estimators.life_history import checks, schedules
from estimators.life_history.input_error import Draws, intervals, takes_records
from estimators.life_history.schedules import DEFAULT_SURVIVAL, Schedule
from estimators.results import Estimate, Status, joined
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations
from studies.errors import note
from studies.groups import NoEstimateError
from studies.life_history.estimation import one_estimator, required

Scale = Literal["none", "survival", "mean", "age"]
DEFAULT_SHAPE = "lorenzen_1996"


class Ages(NamedTuple):
    """A range of ages, which `estimators.life_history.schedules` says how to read."""

    first: float
    last: float


@dataclass(frozen=True)
class Scaling:
    """How a schedule's level is set. A target is a number, or a constant estimator or its id.

    For ``survival`` the numbers are shares alive after the ages ``over``; ``low`` is the variant
    with the lower M, and so the higher survival.
    """

    scale: Scale = "none"
    target: float | str | Estimator | None = None
    low: float | str | Estimator | None = None
    high: float | str | Estimator | None = None
    over: tuple[float, float] | None = None
    reference_age: float | None = None
    #: The first age for which there is a size or a rate.
    youngest: float = 0.0

    def __post_init__(self) -> None:
        if self.scale not in ("none", "survival", "mean", "age"):
            raise ValueError(f"the scale is none, survival, mean or age, not {self.scale!r}")
        if self.scale == "none" and self.targets():
            raise ValueError("a target needs `scale`: survival, mean or age")
        if self.scale in ("mean", "age") and self.target is None:
            raise ValueError(f"`scale={self.scale!r}` needs `target`, a rate or an estimator's id")
        if (self.scale == "age") != (self.reference_age is not None):
            raise ValueError("`scale='age'` and `reference_age` go together")

    @property
    def follows_tmax(self) -> bool:
        """Whether the ages that set the level end at tmax."""
        return self.scale in ("survival", "mean") and not self.over

    def targets(self) -> dict[str, float | Estimator]:
        """The numbers or estimators that set ``M``, ``M_low`` and ``M_high``."""
        given = {"M": self.target, "M_low": self.low, "M_high": self.high}
        if self.scale == "survival" and self.target is None:
            given["M"] = DEFAULT_SURVIVAL
        return {name: self._read(target) for name, target in given.items() if target is not None}

    def span(self, stock: Observations) -> Ages:
        """The ages that set the level and the constant equivalent: by default, a life."""
        if self.over:
            return Ages(*self.over)
        tmax = float(stock["tmax_yr"][0])
        if np.isnan(tmax) and self.scale == "survival":
            raise NoEstimateError(
                "scaling to a survival needs tmax_yr, or the ages as `over='1-10'`",
                Status.MISSING_INPUT,
            )
        if self.within_first_year(stock):
            return Ages(0.0, tmax)
        if np.isnan(tmax):
            youngest, last = schedules.whole_range(stock.ages)
            is_short = last <= schedules.SHORT_LIFE_YR and not schedules.are_whole(stock.ages)
            first = youngest if is_short else 1.0
        else:
            first, last = schedules.life_span(stock.ages, tmax)
        if first < 1 and not self.follows_tmax:
            first = float(stock.ages[0])
        if self.scale != "survival":
            first = max(first, self.youngest)
        return Ages(first, max(first, last))

    def within_first_year(self, stock: Observations) -> bool:
        """Whether the level is set over a life that ends before age 1."""
        return self.follows_tmax and bool(stock["tmax_yr"][0] < 1)

    def rows(self, stock: Observations, span: Ages) -> Floats:
        """The stock's ages, and any others that set the level or the constant equivalent."""
        if self.within_first_year(stock) and schedules.are_whole(stock.ages):
            # The first year of age is cut short where life ends.
            return np.union1d(schedules.covering(stock.ages, (0, 0)), span.last)
        return schedules.covering(stock.ages, span, self.setting_level(span))

    def setting_level(self, span: Ages) -> Ages:
        """The ages whose M sets the level: the reference age, or else the span."""
        return span if self.reference_age is None else Ages(self.reference_age, self.reference_age)

    def in_words(self) -> str:
        """Say how the level is set, for a report."""
        if self.scale == "none":
            return "The schedule is not scaled, so the shape also gives the level."
        target = self.targets()["M"]
        ages = "the ages of the constant equivalent"
        if self.scale == "survival" and not isinstance(target, Estimator):
            return f"It is scaled so that {100 * target:g}% of fish survive {ages}, unfished."
        level = f"that of {target.id}" if isinstance(target, Estimator) else f"{target:g} a year"
        if self.reference_age is not None:
            return f"It is scaled so that M at age {self.reference_age:g} is {level}."
        return f"It is scaled so that the mean M over {ages} is {level}."

    def rate(self, number: float, span: Ages, ages: Floats) -> float:
        """A target that was given as a number, as a rate per year on rows at these ages."""
        if self.scale != "survival":
            return number
        return float(-np.log(number) / schedules.years_in(ages, *span))

    def level_of(self, shape: Schedule, span: Ages) -> float:
        """What is made equal to the target: M at the reference age, or its mean over the span."""
        return shape.mean(*self.setting_level(span))

    def _read(self, given: float | str | Estimator) -> float | Estimator:
        """Tell a number, which may be written in per cent, from an estimator's id."""
        if isinstance(given, Estimator):
            return one_estimator(given, at_age=False)
        text = str(given)
        try:
            value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            return one_estimator(text, at_age=False)
        if not 0 < value < (1 if self.scale == "survival" else 100):
            kind = "a share such as 0.015" if self.scale == "survival" else "a positive rate"
            raise ValueError(f"the target {given} is not {kind}")
        return value


@dataclass(frozen=True)
class ScaledM:
    """M at age, over all the ages that were wanted or that set its level.

    ``variants`` has ``M``, and ``M_low`` and ``M_high`` where there are limits. ``reasons`` holds
    the cautions at each age. ``drawn`` has a row of M at age for each draw of the inputs, and
    ``prediction_errors`` a factor for each; without input errors they are empty.
    """

    variants: dict[str, Schedule]
    unscaled: Schedule
    span: Ages
    reasons: Sequence[str]
    drawn: Floats
    prediction_errors: Floats

    def reason(self, first_age: float, last_age: float) -> str:
        """Join the cautions of a range of ages. Ages past the last share its own."""
        inside = schedules.rows_in(self.unscaled.ages, first_age, last_age)
        return joined(*(self.reasons[at] for at in np.flatnonzero(inside).tolist()))

    def intervals(self, measure: Callable[[Schedule], Floats] | None = None) -> dict[str, Floats]:
        """Give 95% intervals, as `propagate` does, for M at each age or for measures of it."""
        if not len(self.drawn):
            return {}

        def measured(rows: Floats) -> Floats:
            if measure is None:
                return rows
            return np.array([measure(Schedule(self.unscaled.ages, row)) for row in rows])

        from_inputs = measured(self.drawn)
        if np.isnan(self.prediction_errors).all():
            return intervals(from_inputs, np.full_like(from_inputs, np.nan))
        return intervals(from_inputs, measured(self.drawn * self.prediction_errors[:, None]))


def scaled_m(
    stock: Observations,
    shape: Estimator | Schedule,
    scaling: Scaling,
    draws: Draws | None = None,
    ages: Floats | None = None,
) -> ScaledM:
    """Give one stock's M at age, scaled, with its cautions and what its intervals need.

    The ``ages`` wanted are by default the stock's. In each of ``draws``, the shape, the target and
    the ages up to tmax all come from the same inputs, so that errors which cancel do cancel.
    """
    wanted = stock.ages if ages is None else ages
    at_wanted = stock.at_ages(wanted)
    span = scaling.span(at_wanted)
    whole = stock.at_ages(scaling.rows(at_wanted, span))
    unscaled, reasons = _unscaled(shape, whole)
    targets = scaling.targets()
    variants = {"M": unscaled}
    if targets:
        levels = _levels(targets, scaling, whole, span)
        factor = 1 / scaling.level_of(unscaled, span)
        variants = {
            name: Schedule(whole.ages, unscaled.m * level.value * factor)
            for name, level in levels.items()
        }
        setting = scaling.setting_level(span)
        everywhere = joined(
            *(level.reason for level in levels.values()),
            checks.check_scaling(unscaled, reasons, *setting),
            _doubt_of_ages(whole, scaling, setting),
        )
        reasons = np.array([joined(everywhere, reason) for reason in reasons], dtype=object)
    drawn, errors = _drawn(stock, whole.ages, shape, scaling, span, draws)
    return ScaledM(variants, unscaled, span, reasons.tolist(), drawn, errors)


def _unscaled(shape: Estimator | Schedule, stock: Observations) -> tuple[Schedule, checks.Reasons]:
    """Give the shape at a stock's ages, and the cautions at each."""
    if isinstance(shape, Schedule):
        reasons = np.repeat(checks.check_age_step(stock), len(stock.ages))
        return Schedule(stock.ages, shape.at(stock.ages)), reasons
    result = required(shape, stock)
    at_each_age = [joined(result.reason, doubt) for doubt in checks.check_at_age(shape, stock)[0]]
    return Schedule(stock.ages, result.value), np.array(at_each_age, dtype=object)


def _levels(
    targets: dict[str, float | Estimator], scaling: Scaling, stock: Observations, span: Ages
) -> dict[str, Estimate]:
    """Give each variant's rate. Limits that were not given are the target's published ones."""
    given = {
        name: required(target, stock)
        if isinstance(target, Estimator)
        else Estimate(scaling.rate(target, span, stock.ages))
        for name, target in targets.items()
    }
    centre = given["M"]
    low = given.get("M_low", Estimate(centre.lower))
    high = given.get("M_high", Estimate(centre.upper))
    if low.value > centre.value or high.value < centre.value:
        raise ValueError("`low` must give a lower M than the target, and `high` a higher one")
    levels = {"M": centre, "M_low": low, "M_high": high}
    return {name: level for name, level in levels.items() if level.value > 0}


def _doubt_of_ages(stock: Observations, scaling: Scaling, setting: Ages) -> str:
    """Say what is in doubt about the ages that set the level."""
    tmax = stock["tmax_yr"][0]
    if scaling.follows_tmax:
        return joined(*stock.doubts(["tmax_yr"]).get(0, ()))
    end = schedules.life_span(stock.ages, tmax)[1]
    if setting.last > (
        np.ceil(end) if schedules.are_whole(stock.ages) else end + schedules.SAME_AGE
    ):
        return f"the ages that set the level run to {setting.last:g}, past tmax_yr ({tmax:g})"
    return ""


def _drawn(
    stock: Observations,
    wanted: Floats,
    shape: Estimator | Schedule,
    scaling: Scaling,
    span: Ages,
    draws: Draws | None,
) -> tuple[Floats, Floats]:
    """Give M at the ages wanted in each draw, and each draw's factor for prediction error."""
    nothing = np.empty((0, len(wanted))), np.empty(0)
    if draws is None:
        return nothing
    target = scaling.targets().get("M")
    for member in (shape, target):
        if isinstance(member, Estimator) and takes_records(member):
            note(f"{member.id} uses the fish themselves, so input errors are not carried through")
            return nothing
    count = len(draws.normal)
    last = np.full(count, span.last)
    if scaling.follows_tmax:
        # In fractions of a year, a long life runs to the end of its last year of age.
        beyond = 0 if schedules.are_whole(wanted) else span.last - stock["tmax_yr"][0]
        drawn = draws.inputs["tmax_yr"] + beyond if "tmax_yr" in draws.inputs else last
        last = np.clip(drawn, span.first, limits.AGE)
    ages = schedules.covering(wanted, (wanted[0], np.nanmax([wanted[-1], *last])))
    if isinstance(shape, Schedule):
        m = np.tile(shape.at(ages), (count, 1))
    else:
        m = draws.through(shape, stock.at_ages(ages))
    factors = np.ones(count)
    if target is not None:
        spans = [Ages(span.first, age) for age in last]
        if isinstance(target, Estimator):
            rates = draws.through(target, stock)
        else:
            rates = np.array([scaling.rate(target, drawn_span, wanted) for drawn_span in spans])
        now = [
            scaling.level_of(Schedule(ages, row), drawn_span)
            if np.isfinite(drawn_span.last)
            else np.nan
            for row, drawn_span in zip(m, spans, strict=True)
        ]
        factors = rates / np.array(now)
    sets_level = shape if target is None else target
    errors = np.full(count, np.nan)
    if isinstance(sets_level, Estimator):
        errors = draws.prediction_errors(sets_level)
    return m[:, : len(wanted)] * factors[:, None], errors
