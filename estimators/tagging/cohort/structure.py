"""From a model and its data to the kernel's arrays: which parameters make each rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.tagging.cohort.model import Assumptions, Fisheries, channel_names, lay_out_fisheries
from estimators.tagging.cohort.model_kernel import Problem, Products, Table
from estimators.tagging.cohort.rates import BOUNDS, Rate
from estimators.tagging.cohort.timeline import (
    Timeline,
    cells_of,
    class_in_step,
    classes_of,
    find_leaders,
    make_products,
    periods,
    releases_of,
)
from estimators.tagging.programme import NONE_RECOVERED
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints

#: Where only Z is wanted, tags are sampled at a hazard too small to add to it.
_SAMPLING = 1e-10


class _States(NamedTuple):
    """The combinations that occur, each of which has one set of rates."""

    slot: Ints
    size_class: Ints
    mixing_step: Ints  # from 1, or 0 for fish that have mixed
    rewarded: Ints


@dataclass(frozen=True)
class Structure:
    """A model laid out for the kernel.

    Parameters
    ----------
    assumed, problem
        The model with its data, and what the kernel is given.
    parameters
        What each parameter is, as a `Rate` without a value.
    fishing
        Each F that is reported, with the positions of the parameters whose product it is.
    fisheries, timeline
        The slots of the study, and the pieces of the tagged fish's time.
    leader
        For each group, the one that is followed in its place.
    explained
        For each entry of the recoveries, whether the model allows it.
    """

    assumed: Assumptions
    problem: Problem
    parameters: list[Rate]
    fishing: list[tuple[Rate, int, int]]
    fisheries: Fisheries
    timeline: Timeline
    leader: Ints
    explained: Any

    def positions(self, name: str) -> list[int]:
        """The positions of the parameters with this name."""
        return [at for at, rate in enumerate(self.parameters) if rate.name == name]


def lay_out(assumed: Assumptions) -> Structure:
    """Build the kernel's arrays, or raise a ValueError if the model is past the stated limits."""
    data = assumed.data
    channels = len(data.fleets) * len(data.fates)
    _check(
        "groups times steps, fleets and fates",
        data.groups * data.steps * channels,
        limits.COHORT_CELLS,
    )
    fished, leader = lay_out_fisheries(assumed), find_leaders(assumed)
    releases = releases_of(assumed, leader)
    slots = np.searchsorted(fished.edges, [releases.start, releases.stop])
    _check("spans of time at liberty", np.diff(slots, axis=0).sum() * channels, limits.COHORT_CELLS)
    timeline = Timeline(fished.edges, releases, data.steps_per_year)
    states, state = _states(assumed, fished, timeline)
    hazard, reporting = _scales(assumed, fished, states)
    cells, cell = cells_of(assumed, leader, fished.pulse)
    links, possible = timeline.links(cells, state, (hazard > 0) & (reporting != 0))
    count = np.bincount(cell, data.recoveries.count)[possible].astype(float)
    if not count.any():
        raise ValueError(NONE_RECOVERED)
    maker = _Parameters(assumed, fished, states)
    rest = np.bincount(cells.group[possible], count, data.groups)
    if data.released is not None and not assumed.only_z:
        rest = np.bincount(leader, np.maximum(data.released - data.returned, 0), data.groups)
    rates = (
        maker.m(),
        maker.hazard(hazard, _returns_by_state(links, count, state, hazard.shape)),
        maker.reporting(reporting, hazard > 0),
        maker.tagging(),
    )
    _check(
        "parameters times spans of time at liberty", len(maker.all) * len(state), limits.COHORT_WORK
    )
    lowest, highest = np.transpose([BOUNDS[rate.name] for rate in maker.all]).copy()
    problem = Problem(
        *rates,
        timeline.tracks(),
        timeline.pieces(state),
        links,
        count,
        np.array(rest, float),
        assumed.only_z,
        lowest,
        highest,
        np.zeros(len(state)),
    )
    return Structure(
        assumed, problem, maker.all, maker.fishing, fished, timeline, leader, possible[cell]
    )


def _check(what: str, size: int, limit: int) -> None:
    advice = "use longer steps, wider bins of length, fewer rates, or steps_at_liberty"
    limits.check(what, size, limit, advice)


def _states(assumed: Assumptions, fished: Fisheries, timeline: Timeline) -> tuple[_States, Ints]:
    """The states that occur, and the position of each piece's among them."""
    data, model = assumed.data, assumed.model
    group, step = timeline.releases.group[timeline.track], fished.step[timeline.slot]
    liberty = step - data.release_step[group]
    traits = _States(
        timeline.slot,
        class_in_step(data, model, group, timeline.releases.start[timeline.track], step),
        np.where(liberty < model.mixing_steps, liberty + 1, 0),
        (data.tag_type == "high_reward").astype(np.int64)[group],
    )
    columns, state = _combinations(*traits)
    return _States(*columns), state


def _combinations(*columns: Ints) -> tuple[tuple[Any, ...], Ints]:
    """The distinct rows of some columns, in order, and each row's position among them."""
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    keys, position = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
    return np.unravel_index(keys, sizes), position


def _scales(assumed: Assumptions, fished: Fisheries, states: _States) -> tuple[Floats, Floats]:
    """``[state, channel]``: the hazard for each unit of F, and the reporting rate or NaN."""
    step = fished.step[states.slot]
    hazard = np.repeat(fished.pattern[states.slot], len(assumed.data.fates), axis=1)
    reporting = np.where(states.rewarded[:, None], 1.0, assumed.reporting[step])
    if assumed.only_z:
        return _SAMPLING * hazard * (states.mixing_step == 0)[:, None], reporting
    # Nothing can be known of F after the last step in which a tag could come back.
    last = step[((hazard > 0) & (reporting != 0)).any(axis=1)].max(initial=-1)
    return hazard * (step <= last)[:, None], reporting


def _returns_by_state(links: Table, count: Floats, state: Ints, shape: tuple[int, ...]) -> Floats:
    """``[state, channel]``: about how many tags came back."""
    table = np.zeros(shape)
    shared = (count / np.bincount(links["cell"]))[links["cell"]]
    np.add.at(table, (state[links["piece"]], links["channel"]), shared)
    return table


class _Parameters:
    """Makes the parameters of each kind of rate, and keeps the list of them."""

    def __init__(self, assumed: Assumptions, fished: Fisheries, states: _States) -> None:
        self.assumed, self.states, self.step = assumed, states, fished.step[states.slot]
        self.classes, self.channels = classes_of(assumed.model), channel_names(assumed.data)
        self.all: list[Rate] = []
        self.fishing: list[tuple[Rate, int, int]] = []

    def m(self) -> Products:
        """One M for each period and class that tagged fish were in."""
        period, names = periods(self.assumed.data, self.assumed.model.m_from)
        name = "Z" if self.assumed.only_z else "M"
        position = self._add(
            lambda m_class, when: Rate(
                name, period=names[when], size_class=self.classes.m_names[m_class]
            ),
            self.classes.m_class[self.states.size_class],
            period[self.step],
        )
        return make_products(np.ones((len(position), 1)), position[:, None])

    def hazard(self, scale: Floats, returns: Floats) -> Products:
        """An F for each mixing step, period and channel, times a selectivity for each class."""
        if self.assumed.only_z:
            return make_products(scale)
        state, channel = np.nonzero(scale)
        mixing, size = self.states.mixing_step[state], self.states.size_class[state]
        period, names = self._f_periods()
        period = period[self.step[state]]
        one_stock = (self.assumed.model.fishing == "catch") & (mixing == 0)

        def named(mixing_step: int, when: int, which: int, size: int = -1) -> Rate:
            fleet, fate = self.channels[which]
            size_class = self.classes.names[size] if size >= 0 else ""
            if self.assumed.model.fishing == "catch" and not mixing_step:
                fleet = "all"
            rate = Rate("F", period=names[when], size_class=size_class, mixing_step=mixing_step)
            return rate._replace(fleet=fleet, fate=fate)

        f_channel = np.where(one_stock, 0, channel)
        first, second = np.full((2, *scale.shape), -1)
        first[state, channel] = self._add(named, mixing, period, f_channel)
        by_class = self.assumed.model.selectivity == "estimated"
        if by_class:
            caught = returns[state, channel]
            second[state, channel] = self._selectivity(mixing, channel, size, caught)
        rows, position = _combinations(mixing, period, f_channel, size * by_class)
        example = np.zeros(len(rows[0]), np.int64)
        example[position] = np.arange(len(position))
        for mixing_step, when, which, f_class, at in np.transpose([*rows, example]).tolist():
            where = state[at], channel[at]
            rate = named(mixing_step, when, which, f_class if by_class else -1)
            self.fishing.append((rate, int(first[where]), int(second[where])))
        return make_products(scale, first, second)

    def reporting(self, scale: Floats, fished: Any) -> Products:
        """One reporting rate for each channel whose rate is not given."""
        state, channel = np.nonzero(np.isnan(scale) & fished)
        first = np.full(scale.shape, -1)
        first[state, channel] = self._add(
            lambda at: Rate("reporting", fleet=self.channels[at][0], fate=self.channels[at][1]),
            channel,
        )
        return make_products(np.nan_to_num(scale, nan=1.0), first)

    def tagging(self) -> Products:
        """The factor on the survival of tagging, the share of tags kept at first, and shedding."""
        assumed, scale, first = self.assumed, [], []
        given = {
            "tag_survival": None if assumed.tag_survival is None else 1.0,
            "kept_at_first": assumed.kept_at_first,
            "shedding_per_yr": assumed.shedding_per_yr,
        }
        for name, value in given.items():
            scale.append(1.0 if value is None else value)
            first.append(len(self.all) if value is None else -1)
            if value is None:
                self.all.append(Rate(name))
        return make_products([scale], [first])

    def _f_periods(self) -> tuple[Ints, list[str]]:
        data, model = self.assumed.data, self.assumed.model
        if model.fishing == "step":
            names = [data.when(step).removeprefix("year ") for step in range(data.steps)]
            return np.arange(data.steps), names
        yearly = np.unique(data.year).tolist() if model.fishing == "yearly" else []
        return periods(data, model.f_from or yearly)

    def _selectivity(self, mixing: Ints, channel: Ints, size: Ints, returns: Floats) -> Ints:
        """One for each class, but for that with the most returns, in which it is 1."""
        totals = np.zeros((mixing.max() + 1, len(self.channels), len(self.classes.names)))
        np.add.at(totals, (mixing, channel, size), returns + 1e-9)
        other = size != totals.argmax(axis=2)[mixing, channel]
        position = np.full(len(size), -1)
        position[other] = self._add(
            lambda *_: Rate("selectivity"), mixing[other], channel[other], size[other]
        )
        return position

    def _add(self, named: Callable[..., Rate], *columns: Ints) -> Ints:
        """Add a parameter for each distinct row of these columns, and give each row's position."""
        rows, position = _combinations(*columns)
        before = len(self.all)
        _check("parameters", before + len(rows[0]), limits.COHORT_PARAMETERS)
        self.all += [named(*row) for row in np.transpose(rows).tolist()]
        return before + position
