"""The projection of a stock by step of the year, age and growth group."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel
from opmodel.core.lognormal import lognormal
from opmodel.core.streams import Streams
from opmodel.stock.fishing import baranov_catch
from opmodel.stock.growth_groups import Classes, classes_of, recruitment_lag
from opmodel.stock.projection import (
    AtEachAge,
    Moment,
    Population,
    beverton_holt,
    year_class_strength,
)
from opmodel.stock.stock import Stock


class _Totals(NamedTuple):
    """What is kept of a run: of all replicates, with a first axis for them, or of one."""

    #: By year and age in steps: the fish at New Year, and those caught.
    at_new_year: Floats
    caught: Floats
    #: The same shape: the fish at the start of each step, and those times their M and F, summed.
    alive: Floats
    alive_m: Floats
    alive_f: Floats
    #: By year.
    recruits: Floats
    yield_kg: Floats
    #: By step of the run: spawning over the unfished stock's in that step of the year.
    spawning: Floats
    #: By each of the last steps, age and growth group.
    last_steps: Floats


class _Given(NamedTuple):
    """What the kernel needs of `Classes` and the stock."""

    m: Floats
    selectivity: Floats
    output: Floats
    weight_kg: Floats
    entering: Floats
    start: Floats
    unfished: Floats
    spawning_before: Floats
    full_f: Floats
    steepness: float
    lag: int
    plus_group: bool


@dataclass(frozen=True, kw_only=True)
class DetailedPopulation(Population):
    """A population that was followed in more detail than by year and whole age.

    Its yearly tables are summaries. ``numbers`` are by completed years at New Year. ``length_cm``
    is the mean curve's at each birthday, and ``m`` and ``f`` are plain means over the year of age
    that follows, and over growth groups. Catches are exact, by completed years when caught.
    """

    classes: Classes
    totals: _Totals
    m_factor: Floats

    def catch(self) -> Floats:
        return np.asarray(_by_whole_age(self.totals.caught, self.stock.steps).sum(axis=-1))

    def yield_kg(self) -> Floats:
        return self.totals.yield_kg

    def recruits(self) -> Floats:
        return self.totals.recruits

    def at_each_age(self) -> AtEachAge:
        """Rates are means over the fish of each age, or over all classes of it if none is left."""
        totals, classes, stock = self.totals, self.classes, self.stock
        m = classes.m.mean(axis=(1, 3)) * self.m_factor[..., None]
        f = stock.fishing.full_f(stock.years)[:, None] * classes.selectivity.mean(axis=(0, 2))
        f, any_fish = np.broadcast_to(f, m.shape).copy(), totals.alive > 1e-200
        np.divide(totals.alive_m, totals.alive, out=m, where=any_fish)
        np.divide(totals.alive_f, totals.alive, out=f, where=any_fish)
        return AtEachAge(classes.ages, totals.alive, m, f)

    def moment(self, row: int, year: int, step: int = 0) -> Moment:
        stock, classes, kept = self.stock, self.classes, self.totals.last_steps[row]
        steps_left = (stock.years - year + 1) * stock.steps - step
        if not 0 < steps_left <= len(kept):
            raise ValueError(f"year {year}, step {step} was not kept; raise years_in_detail")
        numbers, season = kept[-steps_left], step % len(classes.length_cm)
        m = classes.m[min(year, len(classes.m)) - 1, season] * self.m_factor[row, year - 1]
        f = classes.selectivity[season] * stock.fishing.full_f(stock.years)[year - 1]
        caught = baranov_catch(numbers, f / stock.steps, m / stock.steps)
        ages = np.repeat(classes.ages, numbers.shape[1])
        return Moment(ages, classes.length_cm[season].ravel(), numbers.ravel(), caught.ravel())


def project_in_steps(stock: Stock, streams: Streams, years_in_detail: int) -> DetailedPopulation:
    """Run a stock forward. It takes the same random draws as the yearly projection would."""
    classes, rows, years, steps = classes_of(stock), len(streams), stock.years, stock.steps
    strength = year_class_strength(stock, streams.normal("population", 1, years)[:, 0])
    m_factor = np.ones((rows, years))
    if stock.mortality_sd:
        m_factor = lognormal(streams.normal("mortality", years), stock.mortality_sd)
    kept = np.zeros((rows, min(years_in_detail, years) * steps, *classes.start.shape))
    by_age, by_year = np.zeros((5, rows, years, len(classes.ages))), np.zeros((2, rows, years))
    totals = _Totals._make([*by_age, *by_year, np.zeros((rows, years * steps)), kept])
    full_f, given = stock.fishing.full_f(years), _given(stock, classes)
    for row in range(rows):
        rng = streams.generator(row, "survivors") if stock.survivors == "binomial" else None
        _advance(given, strength[row], m_factor[row], _Totals._make(t[row] for t in totals), rng)

    ages = stock.ages()
    m = _by_whole_age(classes.m.mean(axis=(1, 3)), steps).mean(axis=-1) * m_factor[..., None]
    selectivity = _by_whole_age(classes.selectivity.mean(axis=(0, 2)), steps).mean(axis=-1)
    spawning = totals.spawning.reshape(rows, years, steps) * classes.unfished
    return DetailedPopulation(
        stock=stock,
        ages=ages,
        numbers=_by_whole_age(totals.at_new_year, steps).sum(axis=-1),
        length_cm=np.broadcast_to(stock.growth.length_cm(ages), m.shape),
        m=m,
        f=full_f[:, None] * selectivity,
        spawning=spawning.sum(axis=2) / classes.unfished.sum(),
        unfished_spawning=float(classes.unfished.mean()),
        classes=classes,
        totals=totals,
        m_factor=m_factor,
    )


def _given(stock: Stock, classes: Classes) -> _Given:
    return _Given(
        m=classes.m,
        selectivity=classes.selectivity,
        output=classes.output,
        weight_kg=classes.weight_kg,
        entering=classes.entering,
        start=classes.start,
        unfished=classes.unfished,
        spawning_before=classes.spawning_before,
        full_f=stock.fishing.full_f(stock.years),
        steepness=float(stock.recruitment.steepness),
        lag=recruitment_lag(stock),
        plus_group=stock.plus_group,
    )


def _by_whole_age(values: Floats, steps: int) -> Floats:
    """Split a last axis of ages in steps into whole years and the steps within them."""
    return values.reshape(*values.shape[:-1], -1, steps)


@kernel
def _advance(
    given: _Given, strength: Floats, m_factor: Floats, out: _Totals, rng: np.random.Generator | None
) -> None:
    """Run one replicate, and fill ``out``. With ``rng``, fish are whole."""
    steps, (seasons, ages, groups) = len(given.entering), given.output.shape
    now, total_steps = given.start.copy(), len(out.spawning)
    if rng is not None:
        for age in range(ages):
            for group in range(groups):
                now[age, group] = rng.poisson(now[age, group])
    survival, taken = np.empty(given.output.shape), np.empty(given.output.shape)
    for time in range(total_steps):
        year, step = divmod(time, steps)
        season, f, factor = step % seasons, given.full_f[year], m_factor[year]
        m = given.m[min(year, len(given.m) - 1)]
        as_before = f == given.full_f[year - 1] and factor == m_factor[year - 1]
        if step == 0 and (year == 0 or len(given.m) > 1 or not as_before):
            _fates(m, factor / steps, given.selectivity, f / steps, survival, taken)
        if time > 0:
            recruits = _recruits(given, out.spawning, time) * strength[year] / groups
            for group in range(groups):
                now[0, group] = recruits if rng is None else rng.poisson(recruits)
        out.recruits[year] += now[0].sum()
        kept = time - total_steps + len(out.last_steps)
        spawning = landed = 0.0
        # From the oldest down, so that each age moves into a row that has been emptied.
        for age in range(ages - 1, -1, -1):
            alive = alive_m = alive_f = caught = 0.0
            older = min(age + 1, ages - 1)
            for group in range(groups):
                fish, now[age, group] = now[age, group], 0.0
                if kept >= 0:
                    out.last_steps[kept, age, group] = fish
                alive += fish
                alive_m += fish * m[season, age, group]
                alive_f += fish * given.selectivity[season, age, group]
                spawning += fish * given.output[season, age, group]
                catch = fish * taken[season, age, group]
                caught += catch
                landed += catch * given.weight_kg[season, age, group]
                chance = survival[season, age, group]
                left = fish * chance if rng is None else rng.binomial(int(fish), chance)
                if older > age or given.plus_group:
                    now[older, group] += left
            if step == 0:
                out.at_new_year[year, age] = alive
            out.alive[year, age] += alive
            out.alive_m[year, age] += alive_m * factor
            out.alive_f[year, age] += alive_f * f
            out.caught[year, age] += caught
        out.spawning[time] = spawning / given.unfished[step]
        out.yield_kg[year] += landed


@kernel
def _recruits(given: _Given, spawning: Floats, time: int) -> float:
    """The recruits of one step of the run, as a share of the year's without fishing."""
    h, then, steps = given.steepness, time - given.lag, len(given.entering)
    parents = spawning[then] if then >= 0 else given.spawning_before[then % steps]
    if parents <= 0:
        return 0.0
    return float(beverton_holt(given.entering[time % steps], h, parents))


@kernel
def _fates(
    m: Floats, m_scale: float, selectivity: Floats, f: float, survival: Floats, taken: Floats
) -> None:
    """Fill in the share of each class that survives a step, and the share that is caught."""
    for at in np.ndindex(m.shape):
        fishing = f * selectivity[at]
        z = m[at] * m_scale + fishing
        survival[at] = np.exp(-z)
        taken[at] = fishing / z * -np.expm1(-z) if z > 0 else 0.0
