"""M at age for an assessment: `schedule`, for each group of stocks or of a table by age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history import schedules
from estimators.life_history.input_error import Draws
from estimators.life_history.schedules import Schedule
from estimators.results import joined, separated
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations
from studies.errors import note
from studies.groups import NoEstimateError
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions
from studies.io.units import suspicions_at_age
from studies.life_history.estimation import (
    INTERVALS,
    age_column,
    check_cv,
    checked_ages,
    default_ages,
    draws_of,
    has_errors,
    note_idle_cv,
    one_estimator,
    short_steps,
    with_intervals,
    years_added,
)
from studies.life_history.read.at_age import AtAge, read_at_age
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.life_history.scaling import DEFAULT_SHAPE, Ages, Scale, ScaledM, Scaling, scaled_m
from studies.life_history.stock_groups import (
    Block,
    Labels,
    each_group,
    joined_blocks,
    one_by_one,
    sentences,
)
from studies.printable import one_line

# One stock's scaled M as tables: by age, and as means over ranges of ages.


def at_age_table(found: ScaledM, ages: Floats, plus_group: float | None) -> pd.DataFrame:
    """Tabulate each variant by age, with the unscaled M if it differs and the share alive."""
    if plus_group is not None:
        nearest = float(ages[np.abs(ages - plus_group).argmin()])
        if not abs(nearest - plus_group) < 1e-3:
            raise ValueError(f"the plus group must be one of the ages, {ages[0]:g} to {ages[-1]:g}")
        plus_group, ages = nearest, ages[ages <= nearest]

    def cut(own: Schedule) -> Floats:
        return (own if plus_group is None else own.plus_group(plus_group)).at(ages)

    columns = {"age": age_column(ages)}
    columns |= {name: cut(own) for name, own in found.variants.items()}
    if not np.array_equal(cut(found.unscaled), columns["M"]):
        columns["M_unscaled"] = cut(found.unscaled)
    # Fish also die in any rows that lie between those wanted.
    m = found.variants["M"]
    lived = Schedule(m.ages[m.ages >= ages[0]], m.m[m.ages >= ages[0]])
    columns["alive"] = lived.alive()[np.searchsorted(lived.ages, ages)]
    reasons = [found.reason(age, np.inf if age == plus_group else age) for age in ages]
    return with_intervals(pd.DataFrame(columns), found.intervals(cut), reasons)


def means_table(found: ScaledM, ranges: Sequence[Ages]) -> pd.DataFrame:
    """Each variant's mean over each range of ages, and the share that lives through the range."""
    youngest = found.unscaled.ages[0]
    if any(own.first < youngest for own in ranges):
        raise ValueError(f"--groups starts before the schedule's first age, {youngest:g}")
    table = pd.DataFrame(
        {"ages": f"{round(first, 3):g}-{round(last, 3):g}"}
        | {name: own.mean(first, last) for name, own in found.variants.items()}
        | {"survival": np.exp(-found.variants["M"].total(first, last))}
        for first, last in ranges
    )
    spread = found.intervals(lambda own: np.array([own.mean(*ages) for ages in ranges]))
    return with_intervals(table, spread, [found.reason(*ages) for ages in ranges])


# M at age as the natural mortality block of a Stock Synthesis control file.


def control_block(block: Block, sexes: int) -> str:
    """Write one group's lines of a control file. All but M itself are comments."""
    table = block.table
    lines = [f"#_{' '.join(title_of(block.labels).split())}"] if block.labels else []
    if "M" in table:
        ages = table["age"]
        if np.any(ages % 1) or np.any(np.diff(ages) != 1):
            raise ValueError(
                "Stock Synthesis takes one M for each whole age, and these ages are not those: "
                "give --ages as in 0-10, or use --format csv"
            )
        if ages.iloc[0] != 0:
            raise ValueError(
                "Stock Synthesis needs M from age 0: start --ages and any --at-age file there, and "
                "if the growth curve gives no size at that age, give --time-of-year 0.5"
            )
        lines += [
            "3 #_natM_type: age-specific",
            f"#_M at ages 0 to {ages.iloc[-1]:g} (the last is a plus group); "
            "a row a sex and growth pattern",
        ]
        for name in ("M", "M_low", "M_high", *INTERVALS):
            if name in table and table[name].notna().any():
                row = " ".join(f"{value:.6g}" for value in table[name])
                lines += [row] * sexes if name == "M" else [f"#_{name}: {row}"]
        lines.append(
            "#_Delete the NatM parameter lines further down the control file: "
            "type 3 does not read them"
        )
    else:
        lines.append("#_This group has NO ROW of M, for the reason below")
        note(f"{title_of(block.labels)} has no row of M: {separated(table['reason'].iloc[0])[0]}")
    lines += [f"#_{one_line(sentence)}" for sentence in sentences(table, ["age"])]
    return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Schedules:
    """M at age for one stock or for each group, as `schedule` returns it.

    Parameters
    ----------
    at_age_blocks, mean_blocks
        Each group's labels, with its part of `at_age` and of `means`.
    shape
        The title of the estimator that gave the shape.
    """

    at_age_blocks: Sequence[Block]
    mean_blocks: Sequence[Block]
    shape: str

    @property
    def at_age(self) -> pd.DataFrame:
        """A row for each age: M, its variants and intervals, the share alive, and the status."""
        return joined_blocks(self.at_age_blocks)

    @property
    def means(self) -> pd.DataFrame:
        """Mean M over ranges of ages. The first row is the constant equivalent."""
        return joined_blocks(self.mean_blocks)

    def stock_synthesis(self, sexes: int = 1) -> str:
        """Write the natural mortality block of a control file, or one for each group.

        Parameters
        ----------
        sexes
            The number of sexes times that of growth patterns, each of which gets a row.
        """
        return "".join(control_block(block, sexes) for block in self.at_age_blocks)


class _Source(NamedTuple):
    """What one schedule is made from: one stock's inputs, a table by age, or both."""

    stocks: Stocks | None
    given: AtAge | None


class _Tables(NamedTuple):
    at_age: pd.DataFrame
    means: pd.DataFrame


def schedule(
    stocks: Stocks | str | Path | None = None,
    estimator: str | Estimator | None = None,
    *,
    at_age: str | Path | None = None,
    scale: Scale = "none",
    target: float | str | None = None,
    low: float | str | None = None,
    high: float | str | None = None,
    over: tuple[float, float] | None = None,
    reference_age: float | None = None,
    ages: Sequence[float] | None = None,
    time_of_year: float | None = None,
    plus_group: float | None = None,
    age_groups: Sequence[tuple[float, float | None]] = (),
    cv: Mapping[str, float] | None = None,
    seed: int = 1,
    options: ReadOptions = DEFAULT,
) -> Schedules:
    """Make M at age for an assessment: a shape, scaled to a target, with variants and intervals.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or a species name or file for it to read. Several stocks must
        have been read with ``ReadOptions.by``.
    estimator
        The at-age estimator that gives the shape; by default ``lorenzen_1996``.
    at_age
        A file of weights or lengths at age, or of M itself.
    scale
        What the target sets: ``"none"``, ``"survival"``, ``"mean"``, or M at one ``"age"``.
    target, low, high
        The target, and those of a lower and a higher variant: each a rate, a constant estimator's
        id, or for ``"survival"`` a share alive (by default 0.015).
    over
        The first and last of the ages that set the level; by default 1 to tmax, or 0 to tmax
        for a short life. Where ages are fractions, a range is the time between its ends.
    reference_age
        The age whose M is the target, for the scale ``"age"``.
    ages
        The ages wanted, which may be fractions; by default those of ``at_age``, or 0 to tmax. That
        is by the month or week for a life under two years, unless ``time_of_year`` is given.
    time_of_year
        When sizes are read from the growth curve: 0 for the start of the year, 0.5 for its middle.
        Where ages are fractions, it is a share of their step.
    plus_group
        The age from which older ones are pooled.
    age_groups
        The first and last ages of ranges to give means for. A last age of None is the oldest.
    cv, seed
        As for `compare`.
    options
        How to read ``at_age``.
    """
    if stocks is None and at_age is None:
        raise ValueError("give a species, or --at-age FILE, or both")
    if at_age and time_of_year is not None:
        raise ValueError(
            "--time-of-year reads sizes from the growth curve, and cannot move those in --at-age; "
            "leave it out, and give the file's values for the time of year that you want"
        )
    stocks = read_stocks(stocks) if isinstance(stocks, str | Path) else stocks
    cv = cv or {}
    check_cv(stocks, cv)
    files = read_at_age(Path(at_age), options) if at_age else []
    scaling = Scaling(scale, target, low, high, over, reference_age)
    member = _shape_estimator(estimator, files[0] if files else None)
    if stocks:
        _note_idle_cv(cv, stocks, member, scaling, files)

    def tables(source: _Source) -> _Tables:
        stock = _stock_at_ages(source, ages, time_of_year, scaling)
        draws = None
        if source.stocks and has_errors(source.stocks, cv):
            draws = draws_of(source.stocks, 0, cv, seed)
        if source.given is None:
            assert member is not None
            found = scaled_m(stock, member, scaling, draws)
        else:
            own = replace(scaling, youngest=source.given.ages[0])
            found = _from_file(stock, source.given, member, own, draws)
        ranges = [Ages(a, max(a, found.span.last) if b is None else b) for a, b in age_groups]
        return _Tables(
            at_age_table(found, stock.ages, plus_group), means_table(found, [found.span, *ranges])
        )

    made = each_group(_sources(stocks, files), tables, lambda row: _Tables(row, row))
    return Schedules(
        [Block(labels, own.at_age) for labels, own in made],
        [Block(labels, own.means) for labels, own in made],
        member.name if member else "The given M at age",
    )


def _sources(stocks: Stocks | None, files: Sequence[AtAge]) -> list[tuple[Labels, _Source]]:
    """Pair each group of stocks with the table by age, or each group of that with the stock."""
    each: Sequence[tuple[Labels, Stocks | None]] = one_by_one(stocks) if stocks else [({}, None)]
    tables: Sequence[AtAge | None] = files or (None,)
    if len(each) > 1 and len(files) > 1:
        raise ValueError("either the stocks or the table by age can be in groups, but not both")
    return [
        ({**labels, **(given.labels if given else {})}, _Source(stock, given))
        for labels, stock in each
        for given in tables
    ]


def _shape_estimator(name: str | Estimator | None, given: AtAge | None) -> Estimator | None:
    """Find the estimator that gives the shape. There is none if a file gives M itself."""
    if given and "m" in given.values:
        if name:
            raise ValueError("--at-age gives M itself, so --estimator has no use")
        if len(given.values) > 1:
            note("--at-age gives M itself, so its sizes are not used")
        return None
    member = one_estimator(name or DEFAULT_SHAPE, at_age=True)
    if given and not {"weight_g", "dry_weight_g", *given.values} & set(member.inputs):
        raise ValueError(f"{member.id} does not use the sizes in --at-age")
    return member


def _note_idle_cv(
    cv: Mapping[str, float],
    stocks: Stocks,
    shape: Estimator | None,
    scaling: Scaling,
    files: Sequence[AtAge],
) -> None:
    """Warn of a coefficient of variation that bears on neither the shape nor the level."""
    members = [m for m in (shape, scaling.targets().get("M")) if isinstance(m, Estimator)]
    stock = _with_sizes(stocks.inputs, files[0]) if files else stocks.inputs
    others = {n: value for n, value in cv.items() if not (n == "tmax_yr" and scaling.follows_tmax)}
    note_idle_cv(others, stock, members)


def _with_sizes(stock: Observations, given: AtAge) -> Observations:
    """Give a stock the ages of a file, and its sizes at those ages."""
    sizes = {name: values for name, values in given.values.items() if name != "m"}
    return stock.at_ages(given.ages).with_inputs(**sizes)


def _stock_at_ages(
    source: _Source, ages: Sequence[float] | None, time_of_year: float | None, scaling: Scaling
) -> Observations:
    """One stock's inputs at the ages wanted: by default the file's, or 0 to tmax."""
    stocks, given = source
    inputs = stocks.inputs if stocks else Observations()
    usual = stocks.time_of_year if stocks else 0.0
    if ages is not None:
        wanted = checked_ages(ages)
        if np.any(np.diff(wanted) <= 0):
            raise ValueError("the ages must rise")
        return inputs.at_ages(wanted, years_added(wanted, time_of_year, usual))
    if given:
        return inputs.at_ages(given.ages, years_added(given.ages, None, usual))
    if time_of_year is None and (short := short_steps(inputs)):
        (steps,), half_a_step = short
        return inputs.at_ages(steps, half_a_step)
    when = usual if time_of_year is None else time_of_year
    if scaling.within_first_year(inputs):
        note("in whole years this life is one row; for M by the month, give --ages with a step")
        return inputs.at_ages([0], when)
    stock = inputs.at_ages(np.arange(default_ages(inputs, 0)[-1] + 1), when)
    if stock["length_cm"][0, 0] == 0:
        note("the growth curve gives no size at age 0, so ages start at 1; try --time-of-year 0.5")
        return stock.at_ages(stock.ages[1:])
    return stock


def _from_file(
    stock: Observations,
    given: AtAge,
    member: Estimator | None,
    scaling: Scaling,
    draws: Draws | None,
) -> ScaledM:
    """Scale the M, or the shape from the sizes, that a file gives, with the doubts about it."""
    span = scaling.span(stock)
    youngest = min(stock.ages[0], span.first, scaling.setting_level(span).first)
    if youngest < given.ages[0]:
        raise NoEstimateError(
            f"--at-age starts at age {given.ages[0]:g}, but age {youngest:g} is needed; "
            "add it to the file, or choose other ages with --ages and --over"
        )
    signs = suspicions_at_age(given.ages, given.values, stock) if member else []
    for sign in signs:
        note(f"--at-age: {sign}")
    if member:
        found = scaled_m(_with_sizes(stock, given), member, scaling, draws, stock.ages)
    else:
        found = scaled_m(stock, Schedule(given.ages, given.values["m"]), scaling, draws)

    oldest, ages = given.ages[-1], found.unscaled.ages
    carried = f"ages past {oldest:g}, the last in --at-age, take its value as a plus group"
    guessed = np.zeros(len(ages), dtype=bool)
    # A file's whole age serves all through its year.
    past = ages >= oldest + 0.99 * schedules.row_widths(given.ages)[-1]
    if past.any():
        note(carried)
    if not given.plus_group:
        setting = schedules.rows_in(ages, *scaling.setting_level(span))
        guessed = past | (scaling.scale != "none" and past[setting].any())
    guess = f"{carried}; if it is one, write it {oldest:g}+"
    reasons = [
        joined(*given.cautions, *signs, reason, guess if is_guess else "")
        for reason, is_guess in zip(found.reasons, guessed, strict=True)
    ]
    return replace(found, reasons=reasons)
