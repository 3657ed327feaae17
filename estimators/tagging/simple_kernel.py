"""The loops of the Brownie model, the tag decline and cohort reconstruction.

Tables are by release step and recovery step.
"""

import math

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

_NEWTON_STEPS = 100


@kernel
def _margins(recoveries: Floats) -> tuple[Floats, Floats]:
    """The recoveries from each release step, and those in each recovery step."""
    by_cohort, by_step = np.zeros(len(recoveries)), np.zeros(len(recoveries))
    for cohort in range(len(recoveries)):
        for step in range(len(recoveries)):
            by_cohort[cohort] += recoveries[cohort, step]
            by_step[step] += recoveries[cohort, step]
    return by_cohort, by_step


@kernel
def brownie_survival(
    released: Floats, survival: Floats, recoveries: Floats
) -> tuple[int, int, float, float]:
    """Give the first and last releases with recoveries, the log survival between, and its variance.

    The log survival is NaN if no earlier tag came back after one of the releases.
    """
    by_cohort, by_step = _margins(recoveries)
    first = last = -1
    log_survival = variance = at_large = later = 0.0
    for step in range(len(released)):
        if by_cohort[step] > 0:
            if first < 0:
                first = step
            else:
                log_survival += np.log(later / at_large) if later > 0 else np.nan
                variance += 1 / later - 1 / at_large
            last = step
            at_large = later = later + by_cohort[step]
        later -= by_step[step]
    for step, sign in ((first, 1), (last, -1)):
        log_survival += sign * np.log(by_cohort[step] / (released[step] * survival[step]))
        variance += 1 / by_cohort[step] - 1 / released[step]
    return first, last, log_survival, variance


@kernel
def brownie_expected(recoveries: Floats) -> tuple[Floats, int]:
    """Give the recoveries that the fitted Brownie model expects, and its number of parameters.

    Of the tags that are still to come back, a step takes the same share from every cohort.
    """
    to_come, by_step = _margins(recoveries)
    expected, at_large, parameters = np.zeros(recoveries.shape), 0.0, -1
    for step in range(len(recoveries)):
        parameters += int(to_come[step] > 0) + int(by_step[step] > 0)
        at_large += to_come[step]
        share = min(by_step[step] / max(at_large, 1e-300), 1.0)
        at_large -= by_step[step]
        for cohort in range(step + 1):
            expected[cohort, step] = to_come[cohort] * share
            to_come[cohort] *= 1 - share
    return expected, parameters


@kernel
def by_whole_year(
    released: Floats, survival: Floats, recoveries: Floats, per_year: int
) -> tuple[Floats, Floats]:
    """``[release step, whole year at liberty]``: the recoveries, and the tags that began."""
    steps = len(released)
    recovered, exposed = np.zeros((steps, steps // per_year)), np.zeros((steps, steps // per_year))
    for cohort in range(steps):
        if released[cohort] > 0:
            for gone in range((steps - cohort) // per_year * per_year):
                recovered[cohort, gone // per_year] += recoveries[cohort, cohort + gone]
                exposed[cohort, gone // per_year] = released[cohort] * survival[cohort]
    return recovered, exposed


@kernel
def steady_decline(recovered: Floats, exposed: Floats) -> Floats:
    """Give the expected recoveries of a steady decline, fitted by Poisson likelihood.

    The tables are those of `by_whole_year`.
    """
    cohorts, years = recovered.shape
    tags_out, shares, total, mean_year = np.zeros(years), np.zeros(years), 0.0, 0.0
    for cohort in range(cohorts):
        for year in range(years):
            if exposed[cohort, year] > 0:
                tags_out[year] += exposed[cohort, year]
                total += recovered[cohort, year]
                mean_year += recovered[cohort, year] * year
    mean_year, z, whole = mean_year / total, 0.0, 1.0
    for _ in range(_NEWTON_STEPS):
        whole = gap = spread = 0.0
        for year in range(years):
            if tags_out[year] > 0:
                away = year - mean_year
                shares[year] = tags_out[year] * np.exp(-z * away)
                whole += shares[year]
                gap += shares[year] * away
                spread += shares[year] * away * away
        if abs(gap / whole) < 1e-9:
            break
        z += min(max(gap / spread, -1.0), 1.0)
    expected = np.zeros(recovered.shape)
    for cohort in range(cohorts):
        for year in range(years):
            if exposed[cohort, year] > 0:
                cohort_share = exposed[cohort, year] / tags_out[year]
                expected[cohort, year] = cohort_share * total * shares[year] / whole
    return expected


@kernel
def solve_forward(tagged: Floats, caught: Floats, first_share: Floats, m: float) -> Floats:
    """F per step that gives each release's catch in each step; infinite if its fish run out."""
    f = np.zeros(caught.shape)
    for release in range(len(tagged)):
        alive = tagged[release]
        for step in range(release, caught.shape[1] if alive > 0 else 0):
            length = first_share[release] if step == release else 1.0
            share, natural, fishing = caught[release, step] / alive, m * length, 0.0
            if not share < 1:
                f[release, step] = np.inf
                return f
            # The catch rises ever more slowly with F, so Newton's method climbs to it from 0.
            for _ in range(200 if share > 0 else 0):
                z = fishing + natural
                dying = -math.expm1(-z)
                slope = (natural * dying / z + fishing * (1 - dying)) / z
                change = (share - fishing * dying / z) / slope
                fishing += change
                if change < 1e-13 * fishing:
                    break
            f[release, step] = fishing / length
            alive = max(alive * math.exp(-fishing - natural), 1e-300)
    return f
