"""The projection of a stock by step of the year, age and growth group.

The stock is laid out once, as `Classes` with the state that it starts in, and then run forward.
"""

from dataclasses import dataclass

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, lognormal
from opmodel.core.reprs import short_repr
from opmodel.core.settings import cached
from opmodel.core.streams import Streams
from opmodel.stock.biology import EXTINGUISHED, IMMORTAL, NO_SPAWNERS
from opmodel.stock.fishing import baranov_catch
from opmodel.stock.projection import (
    AtEachAge,
    Moment,
    Population,
    year_class_strength,
)
from opmodel.stock.projection_kernel import StepRules, Totals, advance_in_steps
from opmodel.stock.stock import Stock

_MOST_ROUNDS = 20_000
#: Recruitment below this share of the unfished stock's is extinction.
_NONE_LEFT = 1e-9


@short_repr()
@dataclass(frozen=True)
class Classes:
    """What each class of fish is like. A class is an age, in steps, and a growth group.

    Tables are by season, age and group. Each step of the year is a season if growth is seasonal,
    and otherwise there is one.

    Attributes
    ----------
    length_cm, weight_kg, output
        A fish's size and spawning output at the start of a step.
    m, selectivity
        M per year, which has a first axis for the years, or of length 1 if they are alike; and the
        share of F that the class suffers.
    entering
        The share of a year's recruits that enter in each step.
    start
        By age and group, the fish at the start of the run.
    unfished, spawning_before
        In each step of the year: spawning without fishing, and that before the run over it.
    """

    ages: Floats
    length_cm: Floats
    weight_kg: Floats
    output: Floats
    m: Floats
    selectivity: Floats
    entering: Floats
    start: Floats
    unfished: Floats
    spawning_before: Floats


def recruitment_lag(stock: Stock) -> int:
    """The steps from spawning to recruitment."""
    return max(stock.recruitment.age * stock.steps, 1)


@cached
def classes_of(stock: Stock) -> Classes:
    """Lay a stock out, once. One that could not persist is refused."""
    steps, growth, whole = stock.steps, stock.growth, stock.ages()
    ages = np.arange(whole[0] * steps, (whole[-1] + 1) * steps) / steps
    seasons = np.arange(steps if growth.seasonal_amplitude else 1)[:, None] / steps
    ratios, later = growth.linf_ratios(), stock.time_of_year
    shape = (len(seasons), len(ages), len(ratios))
    years = stock.rates(stock.conditions(ages[:1])).shape[0]
    tables = max(years * len(seasons), steps**2)
    what = "numbers in a table by step of the year, age and growth group"
    limits.check(what, tables * len(ages) * len(ratios), limits.STEPPED_CELLS)

    length = growth.length_in_season_cm(ages, seasons)[..., None] * ratios
    at_rates = growth.length_in_season_cm(ages + later, seasons + later)[..., None] * ratios
    age = np.broadcast_to(ages[:, None], shape)
    m = stock.rates(stock.conditions(age.ravel(), at_rates.ravel())).reshape(-1, *shape)
    selectivity = stock.fishing.selectivity.at(age, at_rates)
    output = stock.spawning_per_fish(age, length)
    entering = stock.recruitment.season.shares(steps)

    first_f = stock.fishing.f_per_yr[0] if stock.start == "fished" else 0.0
    never_fished = _per_recruit(stock, m[0])
    fished = _per_recruit(stock, m[0] + first_f * selectivity)
    unfished = _spawning(never_fished, output) @ entering
    if not unfished.max() > 0:
        raise ValueError(NO_SPAWNERS)
    unfished = np.maximum(unfished, 1e-300)
    recruits, before = _solve_equilibrium(
        stock, _spawning(fished, output) / unfished[:, None], entering
    )
    r0 = stock.recruitment.unfished_recruits
    return Classes(
        ages=ages,
        length_cm=length,
        weight_kg=growth.weight_g(length) / 1000,
        output=output,
        m=m,
        selectivity=selectivity,
        entering=entering,
        start=np.einsum("b,bkg->kg", r0 * recruits, fished[0]),
        unfished=r0 * unfished,
        spawning_before=before,
    )


def _per_recruit(stock: Stock, z: Floats) -> Floats:
    """The fish alive in a steady state, for one recruit a year in each step.

    The result is by the present step, the step of recruitment, age and growth group.
    """
    steps, (seasons, ages, groups) = stock.steps, z.shape
    born, age = np.arange(steps)[:, None], np.arange(ages)
    now = (born + age) % steps
    hazard = z[now % seasons, age] / steps
    alive = np.zeros((steps, steps, ages, groups))
    alive[now, born, age] = np.exp(hazard - np.cumsum(hazard, axis=1)) / groups
    if stock.plus_group:
        _keep_the_oldest(alive[:, :, -1], z[np.arange(steps) % seasons, -1] / steps)
    return alive


def _keep_the_oldest(oldest: Floats, hazard: Floats) -> None:
    """Add to those that reach the last age, in place, the ones that reached it earlier."""
    if not hazard.sum(axis=0).min() > 0:
        raise ValueError(IMMORTAL)
    arriving, survival = oldest.copy(), np.exp(-hazard)[:, None, :]
    for _ in range(len(oldest) - 1):
        arriving = np.roll(arriving * survival, 1, axis=0)
        oldest += arriving
    oldest /= -np.expm1(-hazard.sum(axis=0))


def _spawning(alive: Floats, output: Floats) -> Floats:
    """By the present step and the step of recruitment, the spawning of one recruit a year."""
    return np.asarray((alive * output[:, None]).sum(axis=(2, 3)))


def _solve_equilibrium(stock: Stock, depletion: Floats, entering: Floats) -> tuple[Floats, Floats]:
    """Each step's recruits over R0, and its spawning over the unfished, in the first year's state.

    ``depletion`` turns the first into the second, and the Beverton-Holt curve turns that back.
    """
    h, recruits = stock.recruitment.steepness, entering
    strength = stock.recruitment.multiplier[0] * entering
    spawned_in = (np.arange(stock.steps) - recruitment_lag(stock)) % stock.steps
    for _ in range(_MOST_ROUNDS):
        parents = (depletion @ recruits)[spawned_in]
        earlier = recruits
        recruits = strength * 4 * h * parents / np.maximum(1 - h + (5 * h - 1) * parents, 1e-300)
        if recruits.sum() < _NONE_LEFT:
            break
        if np.abs(recruits - earlier).sum() <= 1e-14 * recruits.sum():
            return recruits, depletion @ recruits
    raise ValueError(EXTINGUISHED)


@dataclass(frozen=True, kw_only=True, repr=False)
class DetailedPopulation(Population):
    """A population that was followed in more detail than by year and whole age.

    Its yearly tables are summaries. ``numbers`` are by completed years at New Year. ``length_cm``
    is the mean curve's at each birthday, and ``m`` and ``f`` are plain means over the year of age
    that follows, and over growth groups. Catches are exact, by completed years when caught.
    """

    classes: Classes
    totals: Totals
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
    totals = Totals._make([*by_age, *by_year, np.zeros((rows, years * steps)), kept])
    full_f, given = stock.fishing.full_f(years), _step_rules(stock, classes)
    for row in range(rows):
        rng = streams.generator(row, "survivors") if stock.survivors == "binomial" else None
        advance_in_steps(
            given, strength[row], m_factor[row], Totals._make(t[row] for t in totals), rng
        )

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


def _step_rules(stock: Stock, classes: Classes) -> StepRules:
    return StepRules(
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
