"""Turning what was typed for ``--m`` and ``--m-shape`` into rates at an assessment's ages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from estimators.assessment.advice import RECENT_YEARS, recent
from estimators.contract import Estimator
from estimators.life_history.checks import doubts_at_age
from estimators.results import USABLE, Status, Verdict, joined, separated
from opmodel.assessment.records import AssessmentData
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.observed.observations import Observations
from studies.errors import InputError, located, note
from studies.groups import NoEstimateError
from studies.io.options import ReadOptions
from studies.io.units import suspicions_at_age
from studies.io.year_age import spans
from studies.life_history.estimation import one_estimator, required
from studies.life_history.read.at_age import read_m_table
from studies.life_history.read.stocks import Stocks
from studies.plugins import SETS, Loader, named, names_a_file

Given = str | float | Path | Estimator
Shape = Literal["data", "constant"] | Floats
GRAMS = {"g": 1.0, "kg": 1000.0, "t": 1e6}
_MOST_M = 20.0
_OK = Verdict(Status.OK, "")
_FITTED_TWICE = (
    "its M comes from these same data, without this command's prior or model settings, and is "
    "then taken as known, so the intervals are too narrow (--m estimate allows for M's error)"
)


class Choice(NamedTuple):
    """One treatment of M, as `AssessmentModel` takes it, and any doubt or failure of its source."""

    label: str
    words: str
    m: Literal["estimate", "given"] | float
    shape: Shape
    verdict: Verdict = _OK
    citation: str = ""
    follows_shape: bool = False
    is_estimator: bool = False


@dataclass(frozen=True)
class Sources:
    """The data, and all else from which an estimator or a table gives M."""

    data: AssessmentData
    stocks: Stocks | None
    species: str | None
    time_of_year: float | None
    weight_unit: str | None
    options: ReadOptions

    def shape(self, given: Given | None) -> Choice:
        """Find the shape that an estimated M, or a number, multiplies."""
        if given == "constant" or (given is None and not self._has_own_m):
            return Choice("constant", "the same at all ages", "given", "constant")
        if given is None or given == "file":
            self._require_own_m("--m-shape")
            return Choice("file", "in the shape of the data's own M", "given", "data")
        with located(f"--m-shape {_name(given)}"):
            if _number(given) is not None:
                raise ValueError("a shape is file, constant, an at-age estimator or a table")
            found = self._table_or_estimators(given)
            if len(found) != 1 or (found[0].verdict.status in USABLE and found[0].m != "given"):
                raise ValueError("this is not one at-age estimator; for a constant M, say constant")
            if found[0].verdict.status not in USABLE:
                raise ValueError(found[0].verdict.reason)
        return found[0]._replace(words=f"in the shape of {found[0].label}")

    def choices(self, given: Given, shape: Choice) -> list[Choice]:
        """Find the treatments that one ``--m`` stands for: several, if it is a file of them."""
        shaped = shape._replace(follows_shape=True)
        if given == "estimate":
            words = f"estimated, {shape.words}"
            return [shaped._replace(label="estimate", words=words, m="estimate")]
        if given == "file":
            self._require_own_m("--m")
            return [Choice("file", "fixed at the data's own M", "given", "data")]
        with located(f"--m {_name(given)}"):
            value = _number(given)
            if value is None:
                return self._table_or_estimators(given)
            if not 0 < value <= _MOST_M:
                raise ValueError(f"M is a rate per year, above 0 and at most {_MOST_M:g}")
        label = f"{value:.10g}"
        return [shaped._replace(label=label, words=f"fixed at {label}, {shape.words}", m=value)]

    @property
    def _has_own_m(self) -> bool:
        """A table of zeros only holds the place of M."""
        return self.data.m is not None and bool(np.any(self.data.m))

    def _require_own_m(self, option: str) -> None:
        if not self._has_own_m:
            raise InputError(f"{option} file: these data hold no M")

    def _table_or_estimators(self, given: Given) -> list[Choice]:
        if path := table_path(given):
            return [self._from_table(path)]
        members = named(str(given) if isinstance(given, Path) else given, Loader(Path.cwd()))
        if isinstance(given, str) and given in SETS:
            raise ValueError("this is a set of estimators; name each with its own --m")
        return [
            self._from_estimator(one_estimator(part, part.at_age))
            for member in members
            for part in member.split()
        ]

    def _from_table(self, path: Path) -> Choice:
        table, data = read_m_table(path, self.options, self.species), self.data
        if table.ages[0] > data.age[0]:
            raise ValueError(f"it starts at age {table.ages[0]:g}, but the data at {data.age[0]:g}")
        rows = np.zeros(len(data.year), dtype=int)
        if table.years is not None:
            if len(lacking := np.setdiff1d(data.year, table.years)):
                raise ValueError(
                    f"it has no M for {spans(lacking)}, which the data cover; "
                    "opmodel by-year --predation can extend a table to earlier years"
                )
            rows = (data.year - table.years[0]).astype(int)
        ages = np.minimum(data.age, table.ages[-1])
        m = table.m[np.ix_(rows, (ages - table.ages[0]).astype(int))]
        if m.min() <= 0:
            year, age = np.argwhere(m <= 0)[0]
            when = "" if table.years is None else f" in {data.year[year]:g}"
            raise ValueError(f"M is 0 at age {data.age[age]:g}{when}; it must be above 0")
        doubts = [
            reason
            for year, age, reason in table.reasons
            if age in ages and (table.years is None or year in data.year)
        ]
        if table.ages[-1] < data.plus_group:
            doubts.append(f"it ends at age {table.ages[-1]:g}, whose M is used for older fish")
        elif table.ages[-1] > data.plus_group:
            note(
                f"{path}: the plus group takes the M of age {data.plus_group:g}, not of older ages"
            )
        verdict = _doubts_of(path.name, [*table.cautions, *doubts])
        return Choice(str(path), f"fixed at the table in {path.name}", "given", m, verdict)

    def _from_estimator(self, member: Estimator) -> Choice:
        stock, doubts = self._inputs(member)
        kind = "at each age" if member.at_age else "the same at all ages"
        words = f"fixed by {member.name}, {kind}"
        choice = Choice(
            member.id, words, "given", "constant", citation=member.citation, is_estimator=True
        )
        try:
            result = required(member, stock)
        except NoEstimateError as error:
            if error.status == Status.MISSING_INPUT:
                raise ValueError(f"{error}; {self._advice(member)}") from error
            return choice._replace(verdict=Verdict(error.status, str(error)))
        if np.max(result.value) > _MOST_M and not member.at_age:
            reason = f"{member.id} gives an M of {result.value:.3g}, above {_MOST_M:g} a year"
            return choice._replace(verdict=Verdict(Status.OUT_OF_RANGE, reason))
        reasons = [result.reason, _FITTED_TWICE if "assessment" in member.inputs else ""]
        if not member.at_age:
            return choice._replace(m=float(result.value), verdict=_doubts_of(member.id, reasons))
        for age, reason in zip(stock.ages, doubts_at_age(member, stock)[0], strict=True):
            doubts += [f"{part} (age {age:g})" for part in separated(reason) if part]
        return choice._replace(
            shape=result.value, verdict=_doubts_of(member.id, [*reasons, *doubts])
        )

    def _inputs(self, member: Estimator) -> tuple[Observations, list[str]]:
        """The stock's inputs at the assessed ages, and any doubts about weights from the data."""
        stock = self.stocks.inputs if self.stocks else Observations()
        usual = self.stocks.time_of_year if self.stocks else 0.0
        when = usual if self.time_of_year is None else self.time_of_year
        stock = stock.at_ages(self.data.age, when).with_inputs(assessment=self.data)
        if not (self.weight_unit and _takes_weights(member)):
            return stock, []
        refuse_unknown("weight unit", [self.weight_unit], GRAMS)
        sizes = {"weight_g": self._weights() * GRAMS[self.weight_unit]}
        return stock.with_inputs(**sizes), list(suspicions_at_age(stock.ages, sizes, stock))

    def _weights(self) -> Floats:
        """The last five years' mean weights: the stock's, or the catch's if it has none."""
        data = self.data
        if data.stock_weight[-RECENT_YEARS:].min() > 0 and not gives_fecundity(data):
            note("weights at age are the data's stock weights, as the last five years' mean")
            return recent(data.stock_weight)
        note(
            "weights at age are the data's catch weights, as the last five years' mean, "
            "since some ages have no stock weight"
        )
        return recent(data.catch_weight)

    def _advice(self, member: Estimator) -> str:
        advice = "add that to --stock" if self.stocks else "give a species or a file with --stock"
        if _takes_weights(member) and not self.weight_unit:
            advice += ", or --weight-unit to use the data's own weights at age"
        return advice


def gives_fecundity(data: AssessmentData) -> bool:
    """Whether the data's maturity is really the spawning output of a fish."""
    return bool((data.stock_weight == 1).all() or data.maturity.max() > 1)


def table_path(given: Given | None) -> Path | None:
    """The path of a table of M, if that is what was given."""
    if not isinstance(given, str | Path) or names_a_file(str(given)):
        return None
    looks_like_one = re.search(r"\.[A-Za-z]+$|[/\\]", str(given))
    return Path(given) if looks_like_one or isinstance(given, Path) else None


def _takes_weights(member: Estimator) -> bool:
    return bool({"weight_g", "dry_weight_g"} & set(member.inputs))


def _name(given: Given) -> str:
    return given.id if isinstance(given, Estimator) else str(given)


def _number(given: Given) -> float | None:
    """Read a rate, or give None if this is no number."""
    if isinstance(given, Estimator | Path):
        return None
    if re.fullmatch(r"[\d.]*,[\d.,]+", str(given)):
        raise ValueError("write a number with a decimal point, and repeat --m for several")
    try:
        return float(given)
    except ValueError:
        return None


def _doubts_of(source: str, reasons: Sequence[str]) -> Verdict:
    return _OK.doubting(*(f"{source}: {part}" for part in separated(joined(*reasons)) if part))
