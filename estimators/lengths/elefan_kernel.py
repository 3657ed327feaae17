"""ELEFAN's score: restructured length frequencies, and what a set of growth curves hits in them.

The steps are those of TropFishR 1.6.5. docs/length-growth.md lists where ours differ on purpose.
"""

import math
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import kernel

#: Sums of scores that differ by less than this are tied. The same bins can be added in any order.
TIE = 1e-10


def restructure(count: Floats, window: int = 5, damp_small_counts: bool = False) -> Floats:
    """Score one sample's bins: positive in a peak, negative in a trough, 0 outside its fish.

    Parameters
    ----------
    count
        The fish in each bin. There must be some.
    window
        The odd number of bins in the moving average.
    damp_small_counts
        Whether to shrink the peaks that rest on few fish.
    """
    occupied = np.flatnonzero(count)
    span = slice(occupied[0], occupied[-1] + 1)
    fish = count[span]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(fish, window // 2), window)
    ratio = np.divide(fish, windows.mean(axis=1), out=np.zeros(len(fish)), where=fish > 0)
    score = ratio / ratio.mean() - 1
    score[np.abs(score) < 1e-12] = 0  # Rounding error is no peak.
    score = np.where(score > 0, score * 0.5 ** (windows == 0).sum(axis=1), score)
    score[-1] = max(score[-1], 0)
    if len(score) > 1 and score[-2] < 0:
        score[-2] /= 2
    positive, negative = score[score > 0].sum(), -score[score < 0].sum()
    score[score < -1 + 1e-8] = 0
    if negative:
        score[score < 0] *= positive / negative
    if damp_small_counts:
        score[score > 0] /= np.sqrt(1 + 2 / fish[score > 0])
    whole = np.zeros(len(count))
    whole[span] = score
    return whole


def variation_over_noise(count: Floats, window: int) -> float:
    """How far samples depart from their moving average, as a multiple of what chance would give."""
    padded = np.pad(count, ((0, 0), (window // 2, window // 2)))
    average = np.lib.stride_tricks.sliding_window_view(padded, window, axis=1).mean(axis=2)
    squares = (count - average)[average > 0] ** 2 / average[average > 0]
    return float(squares.mean() / (1 - 1 / window))


class Peaks(NamedTuple):
    """Restructured samples, by sample and bin.

    Attributes
    ----------
    score
        From `restructure`.
    run
        The same number for bins that count once between them, and -1 where every hit counts.
    top
        What such bins give if they are hit more than once.
    available
        The sum of the peaks' highest scores (ASP).
    """

    score: Floats
    run: Ints
    top: Floats
    available: float


def find_peaks(score: Floats, flagging: bool) -> Peaks:
    """Find the runs of positive scores. Without ``flagging``, each bin is a run by itself."""
    positive = score > 0
    begins = positive & ~np.pad(positive, ((0, 0), (1, 0)))[:, :-1]
    run = np.where(positive, begins.cumsum().reshape(score.shape) - 1, -1)
    highest = np.zeros(begins.sum() + 1)  # The last is for the bins that are in no peak.
    np.maximum.at(highest, run[positive], score[positive])
    if not flagging:
        return Peaks(score, np.arange(score.size).reshape(score.shape), score, float(highest.sum()))
    return Peaks(score, run, highest[run], float(highest.sum()))


@kernel
def scan(
    score: Floats,
    run: Ints,
    top: Floats,
    time: Floats,
    first_edge: float,
    linf: Floats,
    k: Floats,
    oldest: Floats,
    timings: Floats,
) -> tuple[Floats, Ints]:
    """For each Linf and K, the best sum of scores (ESP), and the first timing that gives it.

    Lengths are in bins' widths. ``oldest`` is the greatest age at each K, and a row of ``timings``
    is an anchor, C and ts.
    """
    best = np.empty((len(linf), len(k)))
    chosen = np.empty((len(linf), len(k)), dtype=np.int64)
    total, grown = np.empty(len(linf)), np.empty(int(oldest[0]) + 2)
    bins = score.shape[1]
    for at_k in range(len(k)):
        rate = k[at_k]
        yearly = math.exp(-rate)
        for at_timing in range(len(timings)):
            anchor, fastest = timings[at_timing, 0], timings[at_timing, 2]
            swing = timings[at_timing, 1] * rate / (2 * math.pi)
            at_birth = swing * math.sin(2 * math.pi * (anchor - fastest))
            for at_linf in range(len(linf)):
                total[at_linf] = 0.0
            for sample in range(len(time)):
                age = time[sample] - anchor
                age -= math.ceil(age - 1e-9) - 1  # The youngest is over 0, and at most 1.
                now = swing * math.sin(2 * math.pi * (time[sample] - fastest))
                to_grow, cohorts = math.exp(at_birth - now - rate * age), 0
                while age + cohorts <= oldest[at_k] + 1e-9:
                    grown[cohorts] = 1 - to_grow
                    to_grow *= yearly
                    cohorts += 1
                for at_linf in range(len(linf)):
                    # Older cohorts are longer, so the hits on one run follow one another.
                    hits, last_run, counted = 0.0, -1, 0.0
                    for cohort in range(cohorts):
                        position = linf[at_linf] * grown[cohort] - first_edge
                        if position >= bins:
                            break
                        if position < 0:
                            continue
                        hit = np.uint64(position)
                        again = (run[sample, hit] == last_run) & (last_run >= 0)
                        gives = top[sample, hit] if again else score[sample, hit]
                        hits += gives - counted if again else gives
                        last_run, counted = run[sample, hit], gives
                    total[at_linf] += hits
            for at_linf in range(len(linf)):
                if at_timing == 0 or total[at_linf] > best[at_linf, at_k] + TIE:
                    best[at_linf, at_k], chosen[at_linf, at_k] = total[at_linf], at_timing
    return best, chosen
