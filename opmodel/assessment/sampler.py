"""What an assessment sees: yearly catches and survey indices, with their make-up by age.

All of it is read off the projected population. Nothing here is shared with an assessment model.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from opmodel.assessment.design import CATCH, AssessmentDesign, IndexDesign
from opmodel.assessment.records import AssessmentData, Series
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.stock.fishing import Selectivity, baranov_catch, by_year
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler, misread


class AssessmentSampler(Sampler[AssessmentDesign]):
    """The catch, surveys and biology of the last years of the run."""

    section = "assessment"
    records = ("assessment",)

    def check(self) -> None:
        stock, design = self.stock, self.design
        stock.check_years("assessment.years", design.years)
        if not stock.fishing.full_f(stock.years)[-design.years :].any():
            raise ValueError(
                "the assessed years have no catch: set stock.fishing.history or "
                "stock.fishing.f_per_yr"
            )
        ages = self.ages()
        if len(ages) < 2:
            raise ValueError("assessment.plus_group must be greater than stock.recruitment.age")
        limits.check("ages up to assessment.plus_group", len(ages), limits.ASSESSED_AGES)
        for name, survey in design.surveys.items():
            if survey.ages and not ages[0] <= survey.ages[0] <= survey.ages[1] <= ages[-1]:
                raise ValueError(
                    f"assessment.surveys.{name}.ages must be a rising pair within the assessed "
                    f"ages, {ages[0]:.0f} to {ages[-1]:.0f}"
                )

    def ages(self) -> Floats:
        """The assessed ages. The model's own last age is no default, since it follows from M."""
        for oldest in (self.design.plus_group, self.stock.last_age, self.stock.tmax_yr):
            if oldest is not None:
                return np.arange(self.stock.recruitment.age, round(oldest) + 1.0)
        raise ValueError("assessment.plus_group is needed for a stock with no last_age or tmax_yr")

    def cells(self) -> int:
        return self.design.years * len(self.ages()) * (6 + 2 * len(self.design.surveys))

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        if "assessment" not in wanted:
            return Sample()
        classes = _AgeClasses.of(population.ages, self.ages(), self.design.ageing_cv)
        rows = range(len(streams))
        observers = [_Observer(self.design, population, classes, streams, row) for row in rows]
        return Sample(
            {"assessment": [observer.record() for observer in observers]},
            hidden={
                "assessed_m": [classes.mean(observer.m, observer.numbers) for observer in observers]
            },
        )


@dataclass(frozen=True)
class _AgeClasses:
    """How the model's ages fall into the assessed ones.

    Attributes
    ----------
    ages
        The assessed ages.
    truly, as_read
        ``[model's age, assessed age]``: the share of the fish that belong there, and are put there.
    nearest
        For each assessed age, the position of the nearest of the model's.
    """

    ages: Floats
    truly: Floats
    as_read: Floats
    nearest: Ints

    @classmethod
    def of(cls, true_ages: Floats, ages: Floats, ageing_cv: float) -> "_AgeClasses":
        def pooled(these: Floats) -> Floats:
            return np.asarray(np.clip(these, ages[0], ages[-1])[:, None] == ages, dtype=float)

        read, chances = misread(np.eye(len(true_ages)), true_ages, ageing_cv, plus_group=False)
        nearest = np.minimum(np.arange(len(ages)), len(true_ages) - 1)
        return cls(ages, pooled(true_ages), chances @ pooled(read), nearest)

    def mean(self, values: Floats, fish: Floats) -> Floats:
        """Average over the fish truly in each class. An empty one takes its nearest age's value."""
        values = np.broadcast_to(values, fish.shape)
        count, means = fish @ self.truly, values[..., self.nearest]
        return np.asarray(np.divide((values * fish) @ self.truly, count, means, where=count > 0))


class _Observer:
    """One replicate's assessed years. Its tables are by year and by the model's ages."""

    def __init__(
        self,
        design: AssessmentDesign,
        population: Population,
        classes: _AgeClasses,
        streams: Streams,
        row: int,
    ) -> None:
        self.design, self.classes, self.streams, self.row = design, classes, streams, row
        self.stock, self.true_ages = population.stock, population.ages
        recent = slice(-design.years, None)
        self.year = population.years[recent]
        self.years_ago = self.year[-1] - self.year
        self.numbers = population.numbers[row, recent]
        self.m, self.f = population.m[row, recent], population.f[recent]
        self.length_cm = population.length_cm[row, recent]
        self.weight_kg = self.stock.growth.weight_g(self.length_cm) / 1000

    def record(self) -> AssessmentData | None:
        """The replicate's data, or None if its stock died out before any was caught."""
        design, stock = self.design, self.stock
        catch = self._catch()
        if not np.any(catch.total > 0):
            return None
        notes = ["weights are in kilograms"]
        if stock.litter:
            notes.append("spawning is in pups, so stock_weight is the pups for each adult")
        indices = []
        for name, survey in design.surveys.items():
            index = self._index(name, survey)
            if np.any(index.total > 0):
                indices.append(index)
            else:
                notes.append(f"the survey {name!r} found no fish in any year, and is left out")
        recruit_sd = design.recruit_sd or stock.recruitment.sd
        if not recruit_sd:
            recruit_sd = AssessmentData.recruit_sd
            notes.append(f"recruit_sd is the default of {recruit_sd:g}, since it cannot be 0")
        return AssessmentData(
            year=self.year,
            age=self.classes.ages,
            catch=catch,
            indices=tuple(indices),
            block_curves=(design.curve or _kind_of(stock.fishing.selectivity),),
            steepness=design.steepness or stock.recruitment.steepness,
            recruit_sd=recruit_sd,
            notes=tuple(notes),
            **self._biology(),
        )

    def _biology(self) -> dict[str, Any]:
        """Maturity and the output of an adult, whose product with numbers is the true spawning."""
        litter, mature = self.stock.litter, self.stock.maturity.at(self.true_ages)
        output = litter.pups_per_adult(self.length_cm) if litter else self.weight_kg
        return {
            "maturity": self.classes.mean(mature, self.numbers),
            "stock_weight": self.classes.mean(output, self.numbers * mature),
        }

    def _catch(self) -> Series:
        design = self.design
        caught = baranov_catch(self.numbers, self.f, self.m)
        reported = by_year(np.array(design.departures.reported_share), design.years)
        total = reported * (caught * self.weight_kg).sum(axis=1)
        was_aged = (self.years_ago < (design.aged_years or design.years)) & (total > 0)
        aged = np.where(was_aged, design.aged_fish, 0)
        # These are in proportion to the catch, and give a weight even in a year with no fishing.
        exposed = self._alive(None) * self.stock.fishing.selectivity.at(self.true_ages)
        return Series(
            name=CATCH,
            total=total * self._errors(CATCH, design.catch_cv),
            cv=design.catch_cv,
            at_age=self._composition(CATCH, caught @ self.classes.as_read, aged),
            sample_size=aged,
            total_unit="weight",
            weight=self.classes.mean(self.weight_kg, exposed),
        )

    def _index(self, name: str, survey: IndexDesign) -> Series:
        design, classes = self.design, self.classes
        timing = None if isinstance(survey.timing, str) else survey.timing
        alive, selectivity = self._alive(timing), survey.selectivity.at(self.true_ages)
        available = alive * selectivity
        youngest, oldest = survey.ages or (classes.ages[0], classes.ages[-1])
        counted = (classes.ages >= youngest) & (classes.ages <= oldest)
        as_read = classes.as_read * counted
        in_weight = survey.unit == "weight"
        total = ((available * self.weight_kg if in_weight else available) @ as_read).sum(axis=1)
        trend = design.departures.catchability_trend_per_yr * (self.year - self.year[0])
        total *= survey.catchability * np.exp(trend) * self._errors(name, survey.cv)
        in_span = self.years_ago < (survey.years or design.years)
        taken = in_span & (self.years_ago % survey.every_yr == 0)
        aged = np.where(taken & (total > 0), survey.aged_fish, 0)
        at_age = self._composition(name, available @ as_read, aged)
        is_flat = survey.selectivity == Selectivity()
        curve = survey.curve or ("given" if is_flat else _kind_of(survey.selectivity))
        is_given = curve == "given" or not aged.any() or youngest == oldest
        # Never quite 0, since misread fish can be counted at an age that the gear does not take.
        true_curve = np.maximum(classes.mean(selectivity, alive.sum(axis=0)), 1e-12)
        return Series(
            name=name,
            total=np.where(taken, total, np.nan),
            cv=survey.cv,
            at_age=np.where(taken[:, None] & counted, at_age, np.nan),
            sample_size=aged,
            total_unit=survey.unit,
            weight=classes.mean(self.weight_kg, available) if in_weight else None,
            timing=timing,
            curve=curve,
            selectivity=true_curve if is_given else 1.0,
        )

    def _alive(self, timing: float | None) -> Floats:
        """The fish alive at a time of year or, for None, on average over the year."""
        z = np.maximum(self.m + self.f, 1e-300)
        return self.numbers * (-np.expm1(-z) / z if timing is None else np.exp(-timing * z))

    def _errors(self, name: str, cv: float) -> Floats:
        """A multiplier for each year's total, drawn from the last year back.

        A longer series thus ends with the errors of a shorter one.
        """
        if not self.design.noise:
            return np.ones(self.design.years)
        rng = self.streams.generator(self.row, f"assessment totals {name}")
        return lognormal(rng.standard_normal(self.design.years)[::-1], log_sd(cv))

    def _composition(self, name: str, fish: Floats, aged: Ints) -> Floats:
        """Share out each year's ``aged`` fish by age, as a random sample of ``fish``."""
        sums = fish.sum(axis=1, keepdims=True)
        shares = fish / np.where(sums > 0, sums, 1)
        if not self.design.noise:
            return np.asarray(shares * aged[:, None])
        effective = np.maximum(np.rint(aged * self.design.departures.effective_share), 1)
        independent = np.where(aged > 0, effective, 0).astype(np.int64)
        rng = self.streams.generator(self.row, f"assessment ages {name}")
        counts = rng.multinomial(independent[::-1], shares[::-1])[::-1]
        return np.asarray(counts * (aged / effective)[:, None])


def _kind_of(selectivity: Selectivity) -> str:
    """The kind of estimated curve that can follow a true one."""
    return "logistic" if selectivity.fall50_yr is None else "dome"
