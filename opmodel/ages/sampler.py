"""Sampling by age: fish drawn to be aged and measured, and a yearly survey of numbers at age.

The life-history inputs of estimators are fitted to those fish. The survey comes with each year's
fishing effort.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from opmodel.ages.records import CatchAtAge, FishSample, Survey
from opmodel.ages.sampler_kernel import find_cells
from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.life_history.fits_kernel import fit_life_history
from opmodel.stock.fishing import baranov_catch
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler, Sampling, misread, read_ages
from opmodel.stock.stock import Stock


class _Drawn(NamedTuple):
    """Fish by replicate, as they truly are; and whether each replicate had any to draw.

    Ages are in steps of the year.
    """

    age: Ints
    year: Floats
    mean_length_cm: Floats
    any_fish: NDArray[np.bool_]


class FishSampler(Sampler[Sampling]):
    """Fish drawn with replacement at the start of the last years, or of their steps."""

    section = "sampling"
    records = ("fish", "catch_at_age")

    def check(self) -> None:
        stock, design = self.stock, self.design
        stock.check_years("sampling.years", design.years)
        sampled_f = stock.fishing.full_f(stock.years)[-design.years :]
        if design.source == "catch" and not sampled_f.any():
            raise ValueError('sampling.source is "catch", but the sampled years have no fishing')

    def cells(self) -> int:
        return self.design.fish

    def years_in_detail(self) -> int:
        return self.design.years

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        stock, design = self.stock, self.design
        # Fish by fish, so that a larger sample starts with the fish of a smaller one.
        errors = streams.normal("sample", design.fish, 5).transpose(2, 0, 1)
        length_error, weight_error, age_error, maturing, choice = errors
        drawn = (_draw_by_step if stock.is_detailed else _draw_fish)(population, design, choice)
        length = drawn.mean_length_cm * lognormal(length_error, log_sd(design.length_cv))
        weight = stock.growth.weight_g(length) * lognormal(weight_error, log_sd(design.weight_cv))
        steps = 1 if design.whole_ages else stock.steps
        read = read_ages(drawn.age // (stock.steps // steps), design.ageing_cv, age_error)
        age = read / steps
        mature = (maturing < _maturity_threshold(stock, population.ages)[drawn.age]).astype(float)
        inputs: dict[str, Any] = fit_life_history(read, length, weight, mature, design.lc_cm, steps)
        if not drawn.any_fish.all():
            inputs = {name: np.where(drawn.any_fish, fit, np.nan) for name, fit in inputs.items()}
        if design.known_parameters:
            inputs |= stock.known_inputs()
        source: dict[str, Any] = {
            "fleet": "fishery" if design.source == "catch" else "survey",
            "plus_group": population.plus_group,
        }
        if "fish" in wanted:
            inputs["fish"] = [
                FishSample(age[i], length[i], weight[i], mature[i], year=drawn.year[i], **source)
                if any_fish
                else None
                for i, any_fish in enumerate(drawn.any_fish)
            ]
        if "catch_at_age" in wanted:
            years = population.years[-design.years :]
            inputs["catch_at_age"] = [
                CatchAtAge(*_counted(read[i] // steps), year=years, **source) if any_fish else None
                for i, any_fish in enumerate(drawn.any_fish)
            ]
        reached = drawn.any_fish & (drawn.age.max(axis=1) // stock.steps == population.ages[-1])
        return Sample(inputs, hidden={"reached_last_age": reached})


def _maturity_threshold(stock: Stock, ages: Floats) -> Floats:
    """By age in steps from 0, the value below which a standard normal draw makes a fish mature."""
    return np.asarray(
        ndtri(stock.maturity.at(np.arange((ages[-1] + 1) * stock.steps) / stock.steps))
    )


def _draw_fish(population: Population, design: Sampling, normal: Floats) -> _Drawn:
    """Choose a year and an age for each standard normal draw, in proportion to the fish there."""
    recent, rows = slice(-design.years, None), len(normal)
    available = population.numbers[:, recent]
    if design.source == "catch":
        available = baranov_catch(available, population.f[recent], population.m[:, recent])
    selected = design.selectivity.at(population.ages, population.length_cm[:, recent])
    available = (available * selected).reshape(rows, -1)
    cumulative = available.cumsum(axis=1)
    cell = find_cells(normal, ndtri(cumulative / np.maximum(cumulative[:, -1:], 1e-300)))
    lengths = population.length_cm[:, recent].reshape(rows, -1)
    return _Drawn(
        age=np.concatenate([population.ages.astype(np.int64)] * design.years)[cell],
        year=population.years[recent].repeat(len(population.ages))[cell],
        mean_length_cm=lengths[np.arange(rows)[:, None], cell],
        any_fish=cumulative[:, -1] > 0,
    )


def _draw_by_step(population: Population, design: Sampling, normal: Floats) -> _Drawn:
    """As `_draw_fish`, choosing a step and a growth group too."""
    stock, when = population.stock, design.time_of_year
    steps = (
        range(stock.steps) if when is None else [min(round(when * stock.steps), stock.steps - 1)]
    )
    years = range(stock.years - design.years + 1, stock.years + 1)
    times = [(year, step) for year in years for step in steps]
    age = np.empty(normal.shape, dtype=np.int64)
    year, length = np.empty((2, *normal.shape))
    any_fish = np.empty(len(normal), dtype=bool)
    for row, draws in enumerate(normal):
        moments = [population.moment(row, *time) for time in times]
        ages, lengths = moments[0].age, np.array([moment.length_cm for moment in moments])
        fish = np.array(
            [moment.caught if design.source == "catch" else moment.numbers for moment in moments]
        )
        cumulative = (fish * design.selectivity.at(ages, lengths)).cumsum()
        cell = np.searchsorted(cumulative[:-1], ndtr(draws) * cumulative[-1])
        time, kind = np.divmod(cell, len(ages))
        age[row], length[row] = np.rint(ages[kind] * stock.steps), lengths[time, kind]
        year[row], any_fish[row] = years[0] + time // len(steps), cumulative[-1] > 0
    return _Drawn(age, year, length, any_fish)


def _counted(age: Ints) -> tuple[Floats, Floats]:
    """The ages from the youngest to the oldest, and the number of fish at each."""
    return np.arange(age.min(), age.max() + 1.0), np.bincount(age).astype(float)[age.min() :]


class SurveySampler(Sampler[Sampling]):
    """Poisson counts by read age that average ``fish`` a year. Effort is F, with an error."""

    section = "sampling"
    records = ("survey",)

    def check(self) -> None:
        self.stock.check_years("sampling.survey_years", self.design.survey_years)

    def lacks(self) -> dict[str, str]:
        return {} if self.design.survey_years else {"survey": "sampling.survey_years"}

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        if "survey" not in wanted or self.lacks():
            return Sample()
        surveys = [self._survey(population, streams, row) for row in range(len(streams))]
        return Sample({"survey": surveys})

    def _survey(self, population: Population, streams: Streams, row: int) -> Survey:
        design = self.design
        rng, recent = streams.generator(row, "survey"), slice(-design.survey_years, None)
        error = lognormal(rng.standard_normal(design.survey_years), log_sd(design.effort_cv))
        effort = self.stock.fishing.full_f(self.stock.years)[recent] * error
        selected = design.selectivity.at(population.ages, population.length_cm[row, recent])
        available = population.numbers[row, recent] * selected
        ages, available = misread(
            available, population.ages, design.ageing_cv, self.stock.plus_group
        )
        counts = rng.poisson(design.fish * available / max(available.sum(axis=1).mean(), 1e-300))
        return Survey(
            ages,
            counts.astype(float),
            effort,
            year=population.years[recent],
            fleet="survey",
            plus_group=population.plus_group,
        )
