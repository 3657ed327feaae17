"""Rates that follow from the fitted parameters, with standard errors by the delta method."""

from collections.abc import Iterator

import numpy as np

from estimators.tagging.cohort.rates import Precision, Rate
from estimators.tagging.cohort.solving import Solution
from estimators.tagging.cohort.structure import Structure
from opmodel.core.arrays import Floats


def product_rate(
    solution: Solution, precision: Precision, named: Rate, first: int, second: int = -1
) -> Rate:
    """The rate that is one parameter, or the product of two."""
    value, slopes = _product(solution.values, first, second)
    on_bound = bool(solution.on_bound[first] or (second >= 0 and solution.on_bound[second]))
    se = np.nan if on_bound else precision.se(slopes)
    return named.valued(value, se, precision.quantile)._replace(at_bound=on_bound)


def derived_rates(structure: Structure, solution: Solution, precision: Precision) -> Iterator[Rate]:
    """The attrition rate, catchability, standing stock and fishing mortality, where they apply."""
    assumed, model = structure.assumed, structure.assumed.model
    mixed = [row for row in structure.fishing if not row[0].mixing_step]
    for named, first, second in mixed if model.fishing in ("effort", "catch") else []:
        f, fleets = product_rate(solution, precision, named, first, second), assumed.data.fleets
        if model.fishing == "effort":
            unit = structure.fisheries.unit[fleets.index(named.fleet)]
            yield f._replace(name="catchability").valued(
                f.value / unit, f.se / unit, precision.quantile
            )
        elif f.value > 0:
            stock = structure.fisheries.unit[0] / f.value
            yield Rate("standing_stock").valued(stock, stock * f.se / f.value, precision.quantile)
    if "released" in assumed.data.fates:
        # Tags die at F + FA, but fish only at F + h FA.
        totals: dict[Rate, list[tuple[float, int, int]]] = {}
        for named, first, second in mixed:
            weight = model.hooking_mortality if named.fate == "released" else 1.0
            key = named._replace(name="fishing_mortality", fate="")
            totals.setdefault(key, []).append((weight, first, second))
        for named, terms in totals.items():
            yield _sum(solution, precision, named, terms)
    ms = structure.positions("M")
    if len(ms) == 1 and len({(row[0].period, row[0].size_class) for row in mixed}) == 1:
        losses = [(1.0, at, -1) for at in ms + structure.positions("shedding_per_yr")]
        terms = losses + [(1.0, first, second) for _, first, second in mixed]
        yield _sum(solution, precision, Rate("attrition"), terms, assumed.shedding_per_yr or 0.0)


def _product(values: Floats, first: int, second: int) -> tuple[float, Floats]:
    """A product of parameters, and its slope in each."""
    slopes, other = np.zeros(len(values)), values[second] if second >= 0 else 1.0
    slopes[first] = other
    if second >= 0:
        slopes[second] = values[first]
    return float(values[first] * other), slopes


def _sum(
    solution: Solution,
    precision: Precision,
    named: Rate,
    terms: list[tuple[float, int, int]],
    known: float = 0.0,
) -> Rate:
    """A known amount plus a weighted sum of products of parameters."""
    total, slopes = known, np.zeros(len(solution.values))
    for weight, first, second in terms:
        value, own = _product(solution.values, first, second)
        total, slopes = total + weight * value, slopes + weight * own
    return named.valued(total, precision.se(slopes), precision.quantile)
