"""Fitting a VPA to a food web, as single-species VPA, classic MSVPA or MSVPA-X.

The fit gives numbers and mortality by year and age, and who ate whom.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, get_args

import numpy as np

from estimators.predation.msvpa import classic_diet, extended_diet
from estimators.predation.vpa import (
    SETTLED_WHEN_TUNED,
    Diet,
    Iteration,
    Label,
    MissingDataError,
    NotConvergedError,
    Tuning,
    aged_rows,
    check_rates,
    tuned_ages,
)
from estimators.results import USABLE, VERDICT, Judged, Status, Verdict
from opmodel.core.arrays import Floats, read_only
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr
from opmodel.predation.records.food_web import FoodWebData


@short_repr("name", "n", "f", "m1", "m2")
@dataclass(frozen=True, eq=False)
class SpeciesFit:
    """One species' reconstruction. Its tables are ``[year, age]``, and its rates are per year.

    Parameters
    ----------
    name, age
        The species and its ages.
    n
        Numbers at the start of the year.
    f, m1, m2
        Fishing mortality, the natural mortality that was assumed, and that from predation.
    m2_by_predator, eaten_kg
        For each predator, by name: its part of M2, and the biomass that it ate.
    catchability, residuals
        If the species was tuned, for each index by name: q at each age, and the log of the index
        over its fitted value. Both are NaN where there is no index.
    """

    name: str
    age: Floats
    n: Floats
    f: Floats
    m1: Floats
    m2: Floats
    m2_by_predator: Mapping[str, Floats]
    eaten_kg: Mapping[str, Floats]
    catchability: Mapping[str, Floats]
    residuals: Mapping[str, Floats]

    @property
    def m(self) -> Floats:
        """Natural mortality: M1 + M2."""
        return np.asarray(self.m1 + self.m2)


@short_repr("method", "species", "passes", *VERDICT)
@dataclass(frozen=True, eq=False)
class VpaFit(Judged):
    """The result of `fit_vpa`.

    Parameters
    ----------
    data, method
        What was fitted, and how.
    verdict
        The status, with the reason for a failure or any cautions, those of the data included.
    passes
        How many times every species' VPA was run.
    species
        Each `SpeciesFit`, by name. There are none after a failure, unless it was at a bound.
    eaten_kg
        For each predator and then each prey, by name, the biomass eaten in each year. Classic
        MSVPA has all other food as the prey "other".
    predator_classes, prey_classes
        The name and the class of each predator that eats, and of each prey.
    suitability
        ``[year, season, predator class, prey class]``, adding up to 1 over prey. Single-species
        VPA has None.
    """

    data: FoodWebData
    method: str
    verdict: Verdict
    passes: int = 0
    species: Mapping[str, SpeciesFit] = field(default_factory=dict)
    eaten_kg: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    predator_classes: tuple[tuple[str, str], ...] = ()
    prey_classes: tuple[tuple[str, str], ...] = ()
    suitability: Floats | None = None

    @property
    def converged(self) -> bool:
        """Whether there is a result to use: the status is OK, or CAUTION with its reason."""
        return self.verdict.status in USABLE

    @property
    def year(self) -> Floats:
        """The years of every table."""
        return np.asarray(self.data.year)

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.data.notes


Method = Literal["single", "msvpa", "msvpa-x"]
Equation = Literal["baranov", "pope"]
METHODS: tuple[str, ...] = get_args(Method)
EQUATIONS: tuple[str, ...] = get_args(Equation)


def fit_vpa(
    data: FoodWebData,
    method: str = "single",
    *,
    equation: str = "baranov",
    tune: bool = False,
    response: bool = True,
) -> VpaFit:
    """Reconstruct numbers and mortality from catches at age, with or without predation.

    Data that lack what the method needs, an iteration that overflows or does not settle, and a
    tuned F at its bound are not raised as errors: each is the fit's verdict, with its reason.

    Parameters
    ----------
    data
        The catches, and what the method needs of the predators.
    method
        "single" takes M to be M1. "msvpa" adds predation, with suitabilities from stomach
        contents. "msvpa-x" builds them from preferences, and feeds by season.
    equation
        "baranov" for the catch equation itself, or "pope" for Pope's approximation.
    tune
        Whether terminal F is fitted to the indices, for the species and ages that have them.
    response
        In MSVPA-X, whether predators eat more in years with more food.

    Examples
    --------
    >>> fit = fit_vpa(FoodWebData.example(), "msvpa")
    >>> fit.converged, fit.species["herring"].m2[-1, :3].round(2).tolist()
    (True, [0.25, 0.17, 0.12])
    """
    refuse_unknown("method", [method], METHODS)
    refuse_unknown("equation", [equation], EQUATIONS)
    with np.errstate(all="ignore"):
        try:
            if tune and not any(len(tuned_ages(species)) for species in data.species):
                raise MissingDataError("needs an index at some age below the oldest, to tune to")
            state = Iteration(data, build_diet(data, method, response), equation == "pope")
        except MissingDataError as lack:
            return VpaFit(data, method, Verdict(Status.MISSING_INPUT, str(lack)))
        tunings = [
            Tuning(stock) for stock in state.stocks if tune and len(tuned_ages(stock.species))
        ]
        try:
            state.settle()
            if tunings:
                state.settle(SETTLED_WHEN_TUNED, tunings)
        except NotConvergedError as failure:
            return VpaFit(data, method, Verdict(Status.NOT_CONVERGED, str(failure)), state.passes)
        verdict = _judge(state, tunings)
        if verdict.status == Status.NOT_CONVERGED:
            return VpaFit(data, method, verdict, state.passes)
        return _assemble_fit(state, tunings, method, verdict)


def build_diet(data: FoodWebData, method: str, response: bool) -> Diet | None:
    """The feeding that a method assumes; single-species VPA has none."""
    if method == "single":
        return None
    return classic_diet(data) if method == "msvpa" else extended_diet(data, response)


def _judge(state: Iteration, tunings: Sequence[Tuning]) -> Verdict:
    tuned = [tuning.verdict() for tuning in tunings]
    failures = [verdict for verdict in tuned if verdict.status not in USABLE]
    if failures:
        return min(failures)
    doubts = [*(verdict.reason for verdict in tuned), *check_rates(state)]
    return Verdict(Status.OK, "").doubting(*doubts, *state.data.cautions)


def _assemble_fit(
    state: Iteration, tunings: Sequence[Tuning], method: str, verdict: Verdict
) -> VpaFit:
    """The fit of a web that has settled, with its tables turned to ``[year, age]``."""
    data, diet = state.data, state.diet
    predators, prey = (diet.predators, diet.prey) if diet else ((), ())
    m2, eaten = {}, {}
    for name, rows in _rows_by_name(predators).items():
        parts = [(s.suitability[rows] * s.pressure[rows, None]).sum(axis=0) for s in state.meals]
        m2[name] = np.sum(parts, axis=0)
        eaten[name] = np.sum([p * s.biomass for p, s in zip(parts, state.meals, strict=True)], 0)
    tuned = {tuning.stock.species.name: _index_fits(tuning) for tuning in tunings}
    species = {}
    for aged, rows in aged_rows(data):
        catchability, residuals = tuned.get(aged.name, ({}, {}))
        species[aged.name] = SpeciesFit(
            name=aged.name,
            age=aged.age,
            n=read_only(state.n[rows].T),
            f=read_only(state.f[rows].T),
            m1=aged.m1,
            m2=read_only(state.m2[rows].T),
            m2_by_predator={name: read_only(part[rows].T) for name, part in m2.items()},
            eaten_kg={name: read_only(kg[rows].T) for name, kg in eaten.items()},
            catchability=catchability,
            residuals=residuals,
        )
    prey_rows = _rows_by_name(prey)
    totals = {
        predator: {name: read_only(kg[rows].sum(axis=0)) for name, rows in prey_rows.items()}
        for predator, kg in eaten.items()
    }
    suitability = _normalised_suitability(state) if diet else None
    return VpaFit(
        data, method, verdict, state.passes, species, totals, predators, prey, suitability
    )


def _rows_by_name(labels: Sequence[Label]) -> dict[str, slice]:
    rows, first = {}, 0
    for name, classes in groupby(name for name, _ in labels):
        rows[name] = slice(first, first + len(list(classes)))
        first = rows[name].stop
    return rows


def _normalised_suitability(state: Iteration) -> Floats:
    table = np.array([meal.suitability for meal in state.meals])
    total = table.sum(axis=2, keepdims=True)
    table /= np.where(total > 0, total, 1)
    return np.broadcast_to(np.moveaxis(table, 3, 0), (len(state.data.year), *table.shape[:3]))


def _index_fits(tuning: Tuning) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """For each index by name, its catchabilities; and likewise its residuals."""
    residuals, log_q = tuning.residuals()
    q = np.where(tuning.count > 0, np.exp(log_q), np.nan)
    residuals = np.where(tuning.seen, residuals, np.nan)
    names = [index.name for index in tuning.stock.species.indices]
    return (
        {name: read_only(q[at]) for at, name in enumerate(names)},
        {name: read_only(residuals[at].T) for at, name in enumerate(names)},
    )
