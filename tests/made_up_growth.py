"""Samples of lengths with known growth, and the real ones of the reference folder."""

import json

import numpy as np
import pandas as pd
from scipy.stats import norm

from opmodel.lengths.records import LengthFrequencies


def peer_values(reference, method):
    return json.loads((reference / "reference" / "length_values.json").read_text(encoding="utf-8"))[
        method
    ]


def real_lengths(reference, name):
    """A file of counts by date and midpoint. ``alba_last4`` is alba's last four dates."""
    rows = pd.read_csv(reference / "data" / "samples" / f"{name.removesuffix('_last4')}.csv")
    wide = rows.pivot(index="date", columns=rows.columns[1], values="count").fillna(0)
    wide = wide[-4:] if name.endswith("_last4") else wide
    dates, middles = pd.to_datetime(wide.index), wide.columns.to_numpy()
    time = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    half = (middles[1] - middles[0]) / 2
    edges = np.append(middles - half, middles[-1] + half)
    return LengthFrequencies(edges_cm=edges, count=wide.to_numpy(), time=time)


def from_cohorts(seed=None, *, k=0.6, ages=4, z=0.7, sd=1.5, sd2=0.0, fish=300, samples=6, cut=0):
    """Normal age classes with a Linf of 40 cm, born at 0.9 and recruited at 0.4 of the year.

    Without a seed, the counts are those expected. ``cut`` is a size limit.
    """
    time, edges = 2001 + np.arange(samples) / samples, np.arange(0.0, 51)
    age = (time[:, None] - 0.4) % 1 + np.arange(ages) + 0.5
    mean = 40 * (1 - np.exp(-k * age))
    first, last = 40 * (1 - np.exp(-k * np.array([0.5, ages - 0.5])))
    spread = sd * np.exp(sd2 * (2 * (mean - first) / (last - first) - 1))
    in_bin = np.diff(norm.cdf(edges, mean[..., None], spread[..., None]))
    chance = (np.exp(-z * age)[..., None] * in_bin).sum(axis=1)[:, cut:]
    chance /= chance.sum(axis=1, keepdims=True)
    count = fish * chance if seed is None else np.random.default_rng(seed).multinomial(fish, chance)
    return LengthFrequencies(edges_cm=edges[cut:], count=count, time=time)
