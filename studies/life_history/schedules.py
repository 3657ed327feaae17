"""``schedule``: M at age for an assessment, its tables, and its block for Stock Synthesis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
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
from studies.errors import InputError, caution, note
from studies.groups import Labels, NoEstimateError, fit_groups
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.io.unit_checks import suspicions_at_age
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
from studies.life_history.read.stocks import Stocks
from studies.life_history.report import (
    about_input_error,
    describe,
    group_tables,
    page_sections,
    reason_messages,
    reasons_of,
)
from studies.life_history.scaling import DEFAULT_SHAPE, Ages, Scale, ScaledM, Scaling, scaled_m
from studies.life_history.stock_groups import (
    Block,
    as_stocks,
    failure_row,
    joined_blocks,
    one_by_one,
)
from studies.output.blocks import Picture
from studies.output.progress import Progress
from studies.output.report import Report, Reportable, keeps_messages
from studies.printable import one_line

_MEANS_TITLE = "Means over ages: the first row is the constant equivalent"
_VARIANTS = {"M_low": "Low variant", "M_high": "High variant", "M_unscaled": "Unscaled"}
_ASSUMPTIONS = (
    "M is per year, is constant from each age until the next, and is the same in every year.",
    "The constant equivalent gives the same survival over its ages. The share alive, and the "
    "pooling of any plus group, assume no fishing.",
)
_ABOUT_VARIANTS = (
    "The low and high variants have the same shape, scaled to the targets that were given for "
    "them, or else to the ends of the target's published 95% interval."
)


@dataclass(frozen=True, repr=False)
class Schedules(Reportable):
    """M at age for one stock or for each group, as `schedule` returns it.

    Parameters
    ----------
    at_age_blocks, mean_blocks
        Each group's labels, with its part of `at_age` and of `means`.
    shape
        The title of the estimator that gave the shape.
    level
        How the level was set, in words.
    stocks, estimators
        The stocks whose inputs were used, and a description and source for each estimator.
    """

    at_age_blocks: Sequence[Block]
    mean_blocks: Sequence[Block]
    shape: str
    level: str = ""
    stocks: Stocks | None = None
    estimators: Sequence[Mapping[str, str]] = ()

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
        return "".join(_control_block(block, sexes) for block in self.at_age_blocks)

    def _make_report(self) -> Report:
        at_age = self.at_age
        assumptions = [f"Shape: {self.shape}. {self.level}", *_ASSUMPTIONS]
        assumptions += [_ABOUT_VARIANTS] if "M_low" in at_age or "M_high" in at_age else []
        assumptions += about_input_error(self.stocks, at_age)
        messages = reason_messages(self.at_age_blocks, ["age"])
        # A mean may reach ages that are not in the table, and so have further cautions.
        said = {message.text for message in messages}
        of_means = reason_messages(self.mean_blocks, ["ages"])
        return Report(
            "M at age",
            at_age,
            {"m_at_age": at_age, "age_groups": self.means},
            [*messages, *(message for message in of_means if message.text not in said)],
            result=self,
            name="schedule",
            summary=lambda: chain(
                group_tables("M at age, per year", self.at_age_blocks),
                group_tables(_MEANS_TITLE, self.mean_blocks),
            ),
            sections=lambda: page_sections(
                self._figures(), self.stocks, self.estimators, assumptions
            ),
            formats={"ss": self.stock_synthesis},
        )

    def _figures(self) -> Iterator[Picture]:
        """Draw M at age with its variants, and its interval from input errors."""
        from studies.life_history.plots import AS_BAND, INPUT_BAND, plot_lines

        blocks = []
        for labels, table in self.at_age_blocks:
            table = table.rename(columns={"age": "x", **AS_BAND})
            name = f"{self.shape}, scaled" if "M_unscaled" in table else self.shape
            variants = [
                table[["x", "status", "reason"]].assign(M=table[column], series=title)
                for column, title in _VARIANTS.items()
                if column in table
            ]
            blocks.append(Block(labels, pd.concat([table.assign(series=name), *variants])))
        yield from plot_lines(blocks, "m_at_age", "Age", band=INPUT_BAND)


class _Inputs(NamedTuple):
    """What one schedule is made from: one stock's inputs, a table by age, or both."""

    stocks: Stocks | None
    given: AtAge | None


class _Tables(NamedTuple):
    at_age: pd.DataFrame
    means: pd.DataFrame


@keeps_messages
def schedule(
    stocks: Stocks | Source | None = None,
    estimator: str | Estimator | None = None,
    *,
    at_age: Source | None = None,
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
    progress: Progress = False,
) -> Schedules:
    """Make M at age for an assessment: a shape, scaled to a target, with variants and intervals.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or a species name or any source for it to read. Several stocks
        must have been read with ``ReadOptions.by``.
    estimator
        The at-age estimator that gives the shape; by default ``lorenzen_1996``.
    at_age
        A file or a data frame of weights or lengths at age, or of M itself.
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
    cv, seed, progress
        As for `compare`.
    options
        How to read ``at_age``.
    """
    if stocks is None and at_age is None:
        raise ValueError("give a species, or `at_age`, or both")
    if at_age is not None and time_of_year is not None:
        raise ValueError(
            "`time_of_year` reads sizes from the growth curve, and cannot move those in `at_age`; "
            "leave it out, and give the file's values for the time of year that you want"
        )
    stocks = None if stocks is None else as_stocks(stocks)
    cv = cv or {}
    check_cv(stocks, cv)
    files = [] if at_age is None else read_at_age(as_source(at_age, "`at_age`"), options)
    scaling = Scaling(scale, target, low, high, over, reference_age)
    member = _shape_estimator(estimator, files[0] if files else None)
    if stocks:
        _note_idle_cv(cv, stocks, member, scaling, files)

    def tables(source: _Inputs) -> _Tables:
        stock = _stock_at_ages(source, ages, time_of_year, scaling)
        draws = None
        if source.stocks and has_errors(source.stocks, cv):
            draws = draws_of(source.stocks, 0, cv, seed)
        if source.given is None:
            assert member is not None
            scaled = scaled_m(stock, member, scaling, draws)
        else:
            of_file = replace(scaling, youngest=source.given.ages[0])
            scaled = _from_file(stock, source.given, member, of_file, draws)
        ranges = [Ages(a, max(a, scaled.span.last) if b is None else b) for a, b in age_groups]
        return _Tables(
            _at_age_table(scaled, stock.ages, plus_group),
            _means_table(scaled, [scaled.span, *ranges]),
        )

    made = fit_groups(
        _sources(stocks, files),
        tables,
        lambda verdict: _Tables(failure_row(verdict), failure_row(verdict)),
        progress,
    )
    used = [m for m in (member, *scaling.targets().values()) if isinstance(m, Estimator)]
    return Schedules(
        [Block(labels, group.at_age) for labels, group in made],
        [Block(labels, group.means) for labels, group in made],
        member.name if member else "The given M at age",
        scaling.in_words(),
        stocks,
        list(map(describe, used)),
    )


def _sources(stocks: Stocks | None, files: Sequence[AtAge]) -> list[tuple[Labels, _Inputs]]:
    """Pair each group of stocks with the table by age, or each group of that with the stock."""
    each: Sequence[tuple[Labels, Stocks | None]] = one_by_one(stocks) if stocks else [({}, None)]
    tables: Sequence[AtAge | None] = files or (None,)
    if len(each) > 1 and len(files) > 1:
        raise ValueError("either the stocks or the table by age can be in groups, but not both")
    return [
        ({**labels, **(given.labels if given else {})}, _Inputs(stock, given))
        for labels, stock in each
        for given in tables
    ]


def _shape_estimator(name: str | Estimator | None, given: AtAge | None) -> Estimator | None:
    """Find the estimator that gives the shape. There is none if a file gives M itself."""
    if given and "m" in given.values:
        if name:
            raise ValueError("`at_age` gives M itself, so `estimator` has no use")
        if len(given.values) > 1:
            note("`at_age` gives M itself, so its sizes are not used")
        return None
    member = one_estimator(name or DEFAULT_SHAPE, at_age=True)
    if given and not {"weight_g", "dry_weight_g", *given.values} & set(member.inputs):
        raise ValueError(f"{member.id} does not use the sizes in `at_age`")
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
    source: _Inputs, ages: Sequence[float] | None, time_of_year: float | None, scaling: Scaling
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
        note("in whole years this life is one row; for M by the month, give `ages` with a step")
        return inputs.at_ages([0], when)
    stock = inputs.at_ages(np.arange(default_ages(inputs, 0)[-1] + 1), when)
    if stock["length_cm"][0, 0] == 0:
        note("the growth curve gives no size at age 0, so ages start at 1; try `time_of_year=0.5`")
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
            f"`at_age` starts at age {given.ages[0]:g}, but age {youngest:g} is needed; "
            "add it to the file, or choose other ages with `ages` and `over`"
        )
    signs = suspicions_at_age(given.ages, given.values, stock) if member else []
    for sign in signs:
        caution(sign, "`at_age`")
    if member:
        scaled = scaled_m(_with_sizes(stock, given), member, scaling, draws, stock.ages)
    else:
        scaled = scaled_m(stock, Schedule(given.ages, given.values["m"]), scaling, draws)

    oldest, ages = given.ages[-1], scaled.unscaled.ages
    carried = f"ages past {oldest:g}, the last in `at_age`, take its value as a plus group"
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
        for reason, is_guess in zip(scaled.reasons, guessed, strict=True)
    ]
    return replace(scaled, reasons=reasons)


# One stock's scaled M as tables: by age, and as means over ranges of ages.


def _at_age_table(scaled: ScaledM, ages: Floats, plus_group: float | None) -> pd.DataFrame:
    """Tabulate each variant by age, with the unscaled M if it differs and the share alive."""
    if plus_group is not None:
        nearest = float(ages[np.abs(ages - plus_group).argmin()])
        if not abs(nearest - plus_group) < 1e-3:
            raise ValueError(f"the plus group must be one of the ages, {ages[0]:g} to {ages[-1]:g}")
        plus_group, ages = nearest, ages[ages <= nearest]

    def in_rows(variant: Schedule) -> Floats:
        return (variant if plus_group is None else variant.plus_group(plus_group)).at(ages)

    columns = {"age": age_column(ages)}
    columns |= {name: in_rows(variant) for name, variant in scaled.variants.items()}
    if not np.array_equal(in_rows(scaled.unscaled), columns["M"]):
        columns["M_unscaled"] = in_rows(scaled.unscaled)
    # Fish also die in any rows that lie between those wanted.
    m = scaled.variants["M"]
    lived = Schedule(m.ages[m.ages >= ages[0]], m.m[m.ages >= ages[0]])
    columns["alive"] = lived.alive()[np.searchsorted(lived.ages, ages)]
    reasons = [scaled.reason(age, np.inf if age == plus_group else age) for age in ages]
    return with_intervals(pd.DataFrame(columns), scaled.intervals(in_rows), reasons)


def _means_table(scaled: ScaledM, ranges: Sequence[Ages]) -> pd.DataFrame:
    """Each variant's mean over each range of ages, and the share that lives through the range."""
    youngest = scaled.unscaled.ages[0]
    if any(first < youngest for first, _ in ranges):
        raise ValueError(f"`groups` starts before the schedule's first age, {youngest:g}")
    table = pd.DataFrame(
        {"ages": f"{round(first, 3):g}-{round(last, 3):g}"}
        | {name: variant.mean(first, last) for name, variant in scaled.variants.items()}
        | {"survival": np.exp(-scaled.variants["M"].total(first, last))}
        for first, last in ranges
    )
    spread = scaled.intervals(lambda variant: np.array([variant.mean(*ages) for ages in ranges]))
    return with_intervals(table, spread, [scaled.reason(*ages) for ages in ranges])


# M at age as the natural mortality block of a Stock Synthesis control file.


def _control_block(block: Block, sexes: int) -> str:
    """Write one group's lines of a control file. All but M itself are comments."""
    table = block.table
    lines = [f"#_{' '.join(title_of(block.labels).split())}"] if block.labels else []
    if "M" in table:
        ages = table["age"]
        if np.any(ages % 1) or np.any(np.diff(ages) != 1):
            raise InputError(
                "Stock Synthesis takes one M for each whole age, and these ages are not those: "
                "use `format='csv'`, or give whole ages, as in `ages='0-10'`"
            )
        if ages.iloc[0] != 0:
            raise InputError(
                "Stock Synthesis needs M from age 0: start `ages` and any `at_age` table there, "
                "and if the growth curve gives no size at that age, give `time_of_year=0.5`"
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
        cause = separated(table["reason"].iloc[0])[0]
        caution(f"there is no row of M: {cause}", title_of(block.labels))
    lines += [f"#_{one_line(str(why))}" for why in reasons_of(table, ["age"])]
    return "\n".join(lines) + "\n"
