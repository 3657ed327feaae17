"""The stock that some parameters describe, and how far the data lie from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from estimators.assessment import likelihood as lk
from estimators.assessment.advice import ReferenceBiology, per_recruit, recent
from estimators.assessment.surface import Surface, normal_constant
from opmodel.core.arrays import Floats


class Terms(NamedTuple):
    """The parts of the objective, which add up to it while M is within its range.

    Parameters
    ----------
    catch, index
        The yearly totals.
    catch_ages, index_ages
        The age compositions.
    recruits, initial
        Recruitment about its curve, and the first year's numbers about equilibrium.
    curves, missing_catch
        The weak penalties on selectivity, and on f in years of unknown catch.
    prior
        The prior on M.
    """

    catch: float
    catch_ages: float
    index: float  # type: ignore[assignment]  # It hides the method tuple.index.
    index_ages: float
    recruits: float
    initial: float
    curves: float
    missing_catch: float
    prior: float


class SeriesFit(NamedTuple):
    """What the model predicts for the catch or an index. Residuals are NaN where nothing is fitted.

    Parameters
    ----------
    name
        The series' name.
    selectivity
        ``[year, age]``, as fitted: it is not rescaled to reach 1.
    total, shares
        The predictions by year, and ``[year, age]``, over the ages observed in each year.
    total_residuals
        The log of observed over predicted, in log SDs.
    share_residuals
        Pearson residuals, ``(observed - predicted) / sqrt(predicted (1 - predicted) / size)``.
    total_term, shares_term
        What the series adds to the objective.
    """

    name: str
    selectivity: Floats
    total: Floats
    shares: Floats
    total_residuals: Floats
    share_residuals: Floats
    total_term: float
    shares_term: float


@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    """A stock's history according to the model.

    Parameters
    ----------
    numbers, m_at_age, f_at_age
        ``[year, age]``: the numbers at the start of the year, and the rates per year.
    ssb
        Each year's spawning biomass.
    recruit_residuals
        Each year's log recruits less their expectation, in log SDs.
    next_numbers
        The numbers at age in the year after the data: the survivors, and the expected recruits.
    biology
        The last five years' mean biology, with the last year's selectivity.
    series
        The fit to the catch, and then to each index.
    terms
        The parts of the objective.
    """

    numbers: Floats
    m_at_age: Floats
    f_at_age: Floats
    ssb: Floats
    recruit_residuals: Floats
    next_numbers: Floats
    biology: ReferenceBiology
    series: tuple[SeriesFit, ...]
    terms: Terms

    @property
    def f(self) -> Floats:
        """Each year's F at the most fished age."""
        return np.asarray(self.f_at_age.max(axis=1))


def reconstruct(surface: Surface, x: Floats) -> Reconstruction:
    """Run the model at the parameters ``x``, and copy out what it found."""
    surface.objective(x)
    data, stock, years = surface.data, surface.problem.stock, surface.problem.years
    series = tuple(_series_fit(surface, x, k) for k in range(len(data.series)))
    m_at_age, selectivity = surface.m(x) * surface.shape, series[0].selectivity[-1]
    biology = ReferenceBiology(
        m=recent(m_at_age),
        fecundity=recent(data.fecundity),
        catch_weight=recent(data.catch_weight),
        m_before_spawning=recent(data.m_before_spawning),
        f_before_spawning=recent(data.f_before_spawning),
        selectivity=selectivity / selectivity.max(),
        unfished_recruits=float(np.exp(x[0])),
        steepness=surface.steepness,
    )
    survivors = stock[lk.N, :, -1] * stock[lk.SURVIVAL, :, -1]
    parents = years[lk.SSB, max(len(data.year) - surface.lag, 0)]
    next_numbers = np.array([biology.recruits(parents), *survivors[:-1]])
    next_numbers[-1] += survivors[-1]
    misses = x[surface.layout.log_recruits] - years[lk.LOG_EXPECTED] + years[lk.RECRUIT_BIAS]
    return Reconstruction(
        numbers=stock[lk.N].T.copy(),
        m_at_age=m_at_age,
        f_at_age=stock[lk.F].T.copy(),
        ssb=years[lk.SSB].copy(),
        recruit_residuals=misses * np.sqrt(years[lk.RECRUIT_PRECISION]),
        next_numbers=next_numbers,
        biology=biology,
        series=series,
        terms=_terms(surface, x, series, misses),
    )


def _normal_term(misses: Floats, precision: Floats) -> float:
    return float(0.5 * precision @ misses**2) + normal_constant(precision)


def _series_fit(surface: Surface, x: Floats, k: int) -> SeriesFit:
    data, problem = surface.data, surface.problem
    series, rows, seen = data.series[k], problem.rows[:, k], problem.cells[lk.SEEN, k].T
    curve = data.block if k == 0 else np.full(len(data.year), len(data.block_curves) + k - 1)
    scale = np.where(problem.scales[k] >= 0, np.exp(x[problem.scales[k]]), 0.0)
    misses = rows[lk.LOG_OBSERVED] - x[problem.scales[k]] - rows[lk.LOG_TOTAL]
    size, observed, at_age = rows[lk.SIZE, :, None], series.shares, seen * series.share_per_fish
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = at_age / at_age.sum(axis=1, keepdims=True)
        pearson = (observed - shares) * np.sqrt(size / (shares * (1 - shares)))
    total = scale * (seen * series.total_per_fish).sum(axis=1)
    sampled = rows[lk.SIZE] > 0
    return SeriesFit(
        name=series.name,
        selectivity=problem.curves[lk.CURVE, curve],
        total=np.where(series.observed.any(axis=1), total, np.nan),
        shares=np.where(series.observed, shares, np.nan),
        total_residuals=np.where(series.total > 0, misses * np.sqrt(rows[lk.PRECISION]), np.nan),
        share_residuals=np.where((size > 0) & series.observed, pearson, np.nan),
        total_term=_normal_term(misses, rows[lk.PRECISION]),
        shares_term=float((size[sampled] * rel_entr(observed[sampled], shares[sampled])).sum()),
    )


def _terms(
    surface: Surface, x: Floats, series: tuple[SeriesFit, ...], recruit_misses: Floats
) -> Terms:
    problem, layout = surface.problem, surface.layout

    def penalty(part: slice) -> float:
        mean, precision = problem.priors[:, part]
        return _normal_term(x[part] - mean, precision)

    settled = problem.years[lk.LOG_EXPECTED, 0] + np.log(per_recruit(problem.stock[lk.Z, :, 0]))
    initial_misses = x[layout.log_initial] - settled[1:] + problem.numbers.initial_bias
    initial_precision = np.full(len(initial_misses), problem.numbers.initial_precision)
    return Terms(
        catch=series[0].total_term,
        catch_ages=series[0].shares_term,
        index=sum((index.total_term for index in series[1:]), 0.0),
        index_ages=sum((index.shares_term for index in series[1:]), 0.0),
        recruits=_normal_term(recruit_misses, problem.years[lk.RECRUIT_PRECISION]),
        initial=_normal_term(initial_misses, initial_precision),
        curves=penalty(layout.selectivity),
        missing_catch=penalty(layout.log_f),
        prior=penalty(layout.log_m) + surface.fixed_prior_term(),
    )
