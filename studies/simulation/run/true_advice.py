"""The advice that perfect knowledge would give, and what other advice does to the true stock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from estimators.assessment import advice
from estimators.assessment.advice import MOST_F, ReferenceBiology, recent
from estimators.assessment.fit import AssessmentFit
from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python
from opmodel.stock.projection import Population, beverton_holt

TargetName = Literal["f40", "f01", "fmsy"]


@dataclass(frozen=True)
class TrueStock:
    """One replicate's stock in its last year, at all the ages of the operating model.

    Attributes
    ----------
    biology, next_numbers
        The last five years' mean biology, and the numbers at the start of the year after.
    ssb, f
        The last year's spawning biomass, and its F at the most fished age.
    reported_share
        The share of the last year's catch that was reported. The same share is of the next.
    """

    biology: ReferenceBiology
    next_numbers: Floats
    ssb: float
    f: float
    target_name: TargetName
    reported_share: float = 1.0

    @classmethod
    def of(
        cls, population: Population, row: int, target_name: TargetName, reported_share: float = 1.0
    ) -> "TrueStock":
        stock, ages = population.stock, population.ages
        unfished = population.unfished_spawning
        length = population.length_cm[row, -advice.RECENT_YEARS :]
        z = population.m[row, -1] + population.f[-1]
        survivors = population.numbers[row, -1] * np.exp(-z)
        lag, h = max(stock.recruitment.age, 1), stock.recruitment.steepness
        parents = population.spawning[row, max(stock.years - lag, 0)]
        strength = stock.recruitment.multiplier[-1]
        at_unfished = strength * stock.recruitment.unfished_recruits
        recruits = as_python(beverton_holt)(at_unfished, h, parents)

        # One more age takes the last age's survivors if they do not stay in a plus group. It has
        # no weight, so the per-recruit sums, which always end in a plus group, count them as gone.
        def padded(values: Floats, last: float = 0.0) -> Floats:
            return values if stock.plus_group else np.append(values, last)

        next_numbers = np.array([recruits, *survivors])
        if stock.plus_group:
            next_numbers = np.array([*next_numbers[:-2], next_numbers[-2:].sum()])
        biology = ReferenceBiology(
            m=padded(np.maximum(recent(population.m[row]), 1e-12), 1.0),
            fecundity=padded(recent(stock.spawning_per_fish(ages, length))),
            catch_weight=padded(recent(stock.growth.weight_g(length)) / 1000),
            m_before_spawning=np.zeros(len(next_numbers)),
            f_before_spawning=np.zeros(len(next_numbers)),
            selectivity=padded(stock.fishing.selectivity.at(ages)),
            unfished_recruits=stock.recruitment.unfished_recruits,
            steepness=h,
        )
        return cls(
            _with_same_curve(biology, unfished, strength),
            next_numbers,
            float(population.spawning[row, -1] * unfished),
            float(population.f[-1].max()),
            target_name,
            reported_share,
        )

    @cached_property
    def target(self) -> advice.ReferencePoint:
        """The true reference point, and the catch that it advises."""
        with np.errstate(all="ignore"):
            return advice.target(self.biology, self.next_numbers, self.target_name)

    @property
    def depletion(self) -> float:
        return self.ssb / self.biology.unfished_ssb

    @property
    def right_advice(self) -> float:
        """The reported catch at which F would be on its true target."""
        return self.target.advised_catch * self.reported_share

    def truths(self) -> dict[str, float]:
        """The values that `studies.simulation.results.sources.TRUTHS` describes."""
        return {
            "true_ssb": self.ssb,
            "true_depletion": self.depletion,
            "true_target_f": self.target.f,
            "true_advised_catch": self.right_advice,
        }

    def realised_f(self, advised_catch: float) -> float:
        """The F at which the reported catch is the one advised, up to 5 a year."""

        def excess(f: float) -> float:
            taken = float(self.biology.catch(f, self.next_numbers))
            return taken * self.reported_share - advised_catch

        return (
            MOST_F
            if excess(MOST_F) <= 0
            else float(scipy.optimize.brentq(excess, 0, MOST_F, xtol=1e-10))
        )

    def outcomes(self, fit: AssessmentFit, advised: advice.ReferencePoint) -> dict[str, float]:
        """What follows from a fit's advice, as `sources.OUTCOMES` describes."""
        true, f = self.target, self.realised_f(advised.advised_catch)
        settled = self.biology.equilibrium(f)
        pairs = {
            "ssb_error": (fit.terminal_ssb, self.ssb),
            "depletion_error": (fit.depletion, self.depletion),
            "f_error": (fit.terminal_f, self.f),
            "target_f_error": (advised.f, true.f),
            "catch_error": (advised.advised_catch, self.right_advice),
        }
        return {name: _ratio(*pair) - 1 for name, pair in pairs.items()} | {
            "realised_f": _ratio(f, true.f),
            "long_term_yield": _ratio(max(settled.catch, 0.0), true.equilibrium_yield),
            "long_term_ssb": _ratio(max(settled.ssb, 0.0), true.equilibrium_ssb),
            "overfishing_misjudged": _differ(fit.terminal_f - advised.f, self.f - true.f),
            "overfished_misjudged": _differ(
                advised.equilibrium_ssb - fit.terminal_ssb, true.equilibrium_ssb - self.ssb
            ),
        }


def _with_same_curve(
    biology: ReferenceBiology, unfished_ssb: float, strength: float
) -> ReferenceBiology:
    """Restate R0 and steepness for a stock whose spawning per recruit has changed.

    The run's curve of recruits against spawning was set by its first year. If M has since moved,
    that same curve crosses another line of replacement. A stock that would now die out unfished
    has no R0. ``strength`` is the last year's multiplier on recruitment.
    """
    h, change = biology.steepness, strength * biology.unfished_ssb / unfished_ssb
    share = strength * (4 * h - (1 - h) / change) / (5 * h - 1)
    return replace(
        biology,
        unfished_recruits=biology.unfished_recruits * share if share > 0 else np.nan,
        steepness=h * change / (1 - h + h * change),
    )


def _ratio(value: float, truth: float) -> float:
    return float(value / truth) if truth > 0 else np.nan


def _differ(judged: float, true: float) -> float:
    """1 if one excess is above zero and the other is not; NaN if either is unknown."""
    return np.nan if np.isnan(judged + true) else float((judged > 0) != (true > 0))
