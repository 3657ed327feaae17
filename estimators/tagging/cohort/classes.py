"""The classes of size or age that tagged fish pass through, and the periods of the study."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.tagging.cohort.model import CohortModel
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.returns import TagReturns


class Classes(NamedTuple):
    """The classes of a model. A model without any has one, whose name is empty.

    Parameters
    ----------
    names
        Of the classes that each have a selectivity.
    m_class, m_names
        For each of those, the position of the class of M that it is in; and the names of these.
    """

    names: Sequence[str]
    m_class: Ints
    m_names: Sequence[str]


def classes_of(model: CohortModel) -> Classes:
    """Name a model's classes."""
    if edges := model.length_edges_cm:
        between = [f"{a:g} to {b:g} cm" for a, b in pairwise(edges)]
        names = [f"under {edges[0]:g} cm", *between, f"{edges[-1]:g} cm and over"]
        return Classes(names, np.arange(len(names)), names)
    if plus_age := _plus_age(model):
        names = [f"age {age}" for age in range(plus_age)] + [f"age {plus_age}+"]
        m_class = np.searchsorted(model.age_edges, np.arange(plus_age + 1), side="right")
        return Classes(names, m_class, _age_blocks(model.age_edges))
    return Classes([""], np.zeros(1, np.int64), [""])


def class_in_step(
    data: TagReturns, model: CohortModel, group: Ints, start: Floats, step: Ints
) -> Ints:
    """The class in these steps of fish of these groups, let go at ``start`` (in steps).

    A length is that at the middle of the fish's time in the step.
    """
    if model.length_edges_cm and data.length_cm is not None:
        years = ((np.maximum(step, start) + step + 1) / 2 - start) / data.steps_per_year
        length = grown(data.length_cm[group], years, model.linf_cm or 0, model.k_per_yr or 0)
        return np.searchsorted(model.length_edges_cm, length, side="right")
    if _plus_age(model) and data.age is not None:
        age = data.age[group] + data.year[step] - data.year[data.release_step[group]]
        return np.asarray(np.minimum(age, _plus_age(model)), np.int64)
    return np.zeros(len(step), np.int64)


def grown(length_cm: Floats, years: Floats, linf_cm: float, k_per_yr: float) -> Floats:
    """The lengths of fish after some years of growth. Those past the asymptote do not shrink."""
    return np.asarray(length_cm - np.maximum(linf_cm - length_cm, 0) * np.expm1(-k_per_yr * years))


def periods(data: TagReturns, first_years: Sequence[int]) -> tuple[Ints, list[str]]:
    """Each step's period, and the periods' names, given the years in which a new one begins."""
    firsts = sorted({int(data.first_year), *first_years})
    lasts = [year - 1 for year in firsts[1:]] + [int(data.year[-1])]
    names = [f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True)]
    return np.searchsorted(firsts[1:], data.year, side="right"), names if first_years else [""]


def _plus_age(model: CohortModel) -> int:
    return model.plus_age or max(model.age_edges, default=0)


def _age_blocks(edges: Sequence[int]) -> list[str]:
    if not edges:
        return [""]
    blocks = pairwise(edges)
    between = [f"age {a}" if b == a + 1 else f"ages {a} to {b - 1}" for a, b in blocks]
    return [f"under age {edges[0]}", *between, f"age {edges[-1]}+"]
