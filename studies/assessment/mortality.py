"""The choice of M in an assessment: its level, its shape over age, and the ages of its mean.

M may be estimated, or fixed by a number, the data, an estimator or a table.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from estimators.assessment.advice import RECENT_YEARS, recent
from estimators.assessment.model import AssessmentModel
from estimators.contract import Estimator
from estimators.life_history.checks import check_at_age
from estimators.results import USABLE, Status, Verdict, joined, separated
from opmodel.assessment.records import AssessmentData
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown, unknown
from opmodel.observed.observations import Observations
from studies.assessment.commands import MAges
from studies.errors import InputError, located, note
from studies.groups import NoEstimateError
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.unit_checks import suspicions_at_age
from studies.io.units import TO_GRAMS
from studies.io.year_age import spans
from studies.life_history.estimation import one_estimator, required
from studies.life_history.read.at_age import read_m_table
from studies.life_history.read.priors import SavedPrior
from studies.life_history.read.stocks import Stocks
from studies.output.report import Report, Reportable
from studies.plugins import SETS, Loader, named, names_a_file

#: One value of ``m`` or ``m_shape``.
GivenM: TypeAlias = float | Estimator | Source | Report | Reportable
MOST_RUNS = 21
_MOST_M = 20.0
#: The label of a table of M that has no name.
_UNNAMED = "table"
_OK = Verdict(Status.OK, "")
_FITTED_TWICE = (
    "its M comes from these same data, without this command's prior or model settings, and is "
    "then taken as known, so the intervals are too narrow (`m='estimate'` allows for M's error)"
)


class Choice(NamedTuple):
    """One treatment of M, as `AssessmentModel` takes it, and any doubt or failure of its source."""

    label: str
    words: str
    m: Literal["estimate", "given"] | float
    shape: Literal["data", "constant"] | Floats
    verdict: Verdict = _OK
    citation: str = ""
    follows_shape: bool = False
    origin: Literal["", "estimator", "table"] = ""


@dataclass(frozen=True)
class Chooser:
    """Makes the `Choice` for each M, from the data and the inputs of estimators and tables."""

    data: AssessmentData
    stocks: Stocks | None
    species: str | None
    time_of_year: float | None
    weight_unit: str | None
    options: ReadOptions

    def choose(self, values: Sequence[GivenM], m_shape: GivenM | None) -> list[Choice]:
        """Find every treatment of M, and note the settings that none of them uses."""
        shape = self._shape(m_shape)
        choices = [choice for given in values for choice in self._choices(given, shape)]
        limits.check("values of M", len(choices), MOST_RUNS)
        labels = [choice.label for choice in choices]
        if labels.count(_UNNAMED) > 1:
            raise InputError("label each table of M, as in `m={'low': table, 'high': other}`")
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"`m={repeated[0]!r}` is given twice")
        unshaped = ", ".join(choice.label for choice in choices if not choice.follows_shape)
        if m_shape is not None and unshaped:
            note(f"`m_shape` is for an estimated M or a number, and does not change {unshaped}")
        origins = {choice.origin for choice in [shape, *choices]}
        if self.species and "table" not in origins:
            note(
                "`species` has no effect without a table of M; an estimator's inputs are in `stock`"
            )
        has_inputs = self.stocks or self.weight_unit or self.time_of_year is not None
        if has_inputs and "estimator" not in origins:
            note("`stock`, `weight_unit` and `time_of_year` have no effect without an estimator")
        return choices

    def _shape(self, given: GivenM | None) -> Choice:
        """Find the shape that an estimated M, or a number, multiplies."""
        if given is None:
            given = "file" if self._has_m else "constant"
        word = given if isinstance(given, str) else ""
        if word == "constant":
            return Choice("constant", "the same at all ages", "given", "constant")
        if word == "file":
            self._require_m("m_shape")
            return Choice("file", "in the shape of the data's own M", "given", "data")
        with located(_mention("m_shape", given)):
            if _number(given) is not None:
                raise ValueError("a shape is file, constant, an at-age estimator or a table")
            shape, *others = self._from_tables("m_shape", given) or self._from_estimators(given)
            if others or (shape.verdict.status in USABLE and shape.m != "given"):
                raise ValueError(
                    "this is not one at-age estimator or table; for a constant M, say constant"
                )
            if shape.verdict.status not in USABLE:
                raise ValueError(shape.verdict.reason)
        return shape._replace(words=f"in the shape of {shape.label}")

    def _choices(self, given: GivenM, shape: Choice) -> list[Choice]:
        """Find the treatments that one value stands for: several, for a file or a dictionary."""
        shaped = shape._replace(follows_shape=True)
        word = given if isinstance(given, str) else ""
        if word == "estimate":
            words = f"estimated, {shape.words}"
            return [shaped._replace(label="estimate", words=words, m="estimate")]
        if word == "file":
            self._require_m("m")
            return [Choice("file", "fixed at the data's own M", "given", "data")]
        with located(_mention("m", given)):
            value = _number(given)
            if value is None:
                return self._from_tables("m", given) or self._from_estimators(given)
            if not 0 < value <= _MOST_M:
                raise ValueError(f"M is a rate per year, above 0 and at most {_MOST_M:g}")
        label = f"{value:.10g}"
        return [shaped._replace(label=label, words=f"fixed at {label}, {shape.words}", m=value)]

    @property
    def _has_m(self) -> bool:
        """Whether the data give M. A table of zeros is only a placeholder."""
        return self.data.m is not None and bool(np.any(self.data.m))

    def _require_m(self, setting: str) -> None:
        if not self._has_m:
            raise InputError(f"`{setting}='file'`: these data hold no M")

    def _from_tables(self, setting: str, given: GivenM) -> list[Choice]:
        choices = []
        for label, source in _tables_in(given).items():
            with located(_mention(setting, label)):
                choices.append(self._from_table(label, source))
        return choices

    def _from_estimators(self, given: GivenM) -> list[Choice]:
        estimators = named(str(given) if isinstance(given, Path) else given, Loader(Path.cwd()))
        if isinstance(given, str) and given in SETS:
            raise ValueError("this is a set of estimators; give each as its own `m`")
        return [
            self._from_estimator(one_estimator(part, part.at_age))
            for estimator in estimators
            for part in estimator.split()
        ]

    def _from_table(self, label: str, source: DataSource) -> Choice:
        data = self.data
        table = read_m_table(source, options_for(source, self.options), self.species)
        if table.ages[0] > data.age[0]:
            raise ValueError(f"it starts at age {table.ages[0]:g}, but the data at {data.age[0]:g}")
        rows = np.zeros(len(data.year), dtype=int)
        if table.years is not None:
            if len(lacking := np.setdiff1d(data.year, table.years)):
                raise ValueError(
                    f"it has no M for {spans(lacking)}, which the data cover; "
                    "'opmodel by-year --predation FILE' can extend a table to earlier years"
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
                f"the plus group takes the M of age {data.plus_group:g}, not of older ages", source
            )
        name = source.name if label == str(source) else label
        verdict = _verdict_of(name, [*table.cautions, *doubts])
        words = f"fixed at the table in {name}" if source.is_file else "fixed at the given table"
        return Choice(label, words, "given", m, verdict, origin="table")

    def _from_estimator(self, estimator: Estimator) -> Choice:
        stock, doubts = self._inputs(estimator)
        kind = "at each age" if estimator.at_age else "the same at all ages"
        words = f"fixed by {estimator.name}, {kind}"
        choice = Choice(
            estimator.id,
            words,
            "given",
            "constant",
            citation=estimator.citation,
            origin="estimator",
        )
        try:
            result = required(estimator, stock)
        except NoEstimateError as error:
            if error.status == Status.MISSING_INPUT:
                raise ValueError(f"{error}; {self._advice(estimator)}") from error
            return choice._replace(verdict=Verdict(error.status, str(error)))
        if np.max(result.value) > _MOST_M and not estimator.at_age:
            reason = f"{estimator.id} gives an M of {result.value:.3g}, above {_MOST_M:g} a year"
            return choice._replace(verdict=Verdict(Status.OUT_OF_RANGE, reason))
        reasons = [result.reason, _FITTED_TWICE if "assessment" in estimator.inputs else ""]
        if not estimator.at_age:
            return choice._replace(
                m=float(result.value), verdict=_verdict_of(estimator.id, reasons)
            )
        for age, reason in zip(stock.ages, check_at_age(estimator, stock)[0], strict=True):
            doubts += [f"{part} (age {age:g})" for part in separated(reason) if part]
        return choice._replace(
            shape=result.value, verdict=_verdict_of(estimator.id, [*reasons, *doubts])
        )

    def _inputs(self, estimator: Estimator) -> tuple[Observations, list[str]]:
        """The stock's inputs at the assessed ages, and any doubts about weights from the data."""
        stock = self.stocks.inputs if self.stocks else Observations()
        usual = self.stocks.time_of_year if self.stocks else 0.0
        when = usual if self.time_of_year is None else self.time_of_year
        stock = stock.at_ages(self.data.age, when).with_inputs(assessment=self.data)
        if not (self.weight_unit and _takes_weights(estimator)):
            return stock, []
        refuse_unknown("weight unit", [self.weight_unit], ("g", "kg", "t"))
        sizes = {"weight_g": self._weights() * TO_GRAMS[self.weight_unit]}
        return stock.with_inputs(**sizes), list(suspicions_at_age(stock.ages, sizes, stock))

    def _weights(self) -> Floats:
        """The last five years' mean weights: the stock's, or the catch's if it has none."""
        data = self.data
        if data.stock_weight[-RECENT_YEARS:].min() > 0 and not _gives_fecundity(data):
            note("weights at age are the data's stock weights, as the last five years' mean")
            return recent(data.stock_weight)
        note(
            "weights at age are the data's catch weights, as the last five years' mean, "
            "since some ages have no stock weight"
        )
        return recent(data.catch_weight)

    def _advice(self, estimator: Estimator) -> str:
        advice = "add that to `stock`" if self.stocks else "give a species or a file with `stock`"
        if _takes_weights(estimator) and not self.weight_unit:
            advice += ", or `weight_unit` to use the data's own weights at age"
        return advice


def options_for(source: DataSource, options: ReadOptions) -> ReadOptions:
    """Suit the data's options to another source, which may have no bytes to decode."""
    return options if source.has_bytes else replace(options, encoding=None)


def table_of(value: Any) -> Any:
    """Give the main table of another analysis' result, and anything else as it is."""
    if isinstance(value, Reportable):
        value = value.report()
    return value.table if isinstance(value, Report) else value


def _tables_in(given: GivenM) -> dict[str, DataSource]:
    """Give the tables of M that a value stands for, by label. A number or an estimator has none."""
    value = table_of(given)
    if isinstance(value, str | PathLike):
        is_path = not isinstance(value, str) or re.search(r"\.[A-Za-z]+$|[/\\]", value)
        if not is_path or names_a_file(str(value)):
            return {}
    elif isinstance(value, Mapping):
        value = {key: table_of(entry) for key, entry in value.items() if entry is not None}
    elif not (isinstance(value, pd.DataFrame | pd.Series) or hasattr(value, "read")):
        return {}
    source = as_source(value, _UNNAMED)
    if source.is_toml and source.dictionary is not None:
        raise ValueError("a dictionary holds the columns of a table of M, or tables by label")
    if source.tables is None:
        return {str(source): source}
    return dict(zip(map(str, value), source.tables, strict=True))


def _mention(setting: str, given: GivenM) -> str:
    """Name a setting in a message, with its value unless that is a table."""
    value = given.id if isinstance(given, Estimator) else given
    if isinstance(value, str | PathLike):
        return f"`{setting}={str(value)!r}`"
    return f"`{setting}={value}`" if isinstance(value, int | float) else f"`{setting}`"


def _number(given: Any) -> float | None:
    """Read a rate, or give None if this is no number."""
    if isinstance(given, str) and re.fullmatch(r"[\d.]*,[\d.,]+", given):
        raise ValueError("write a number with a decimal point, and each of several as its own `m`")
    try:
        return None if isinstance(given, pd.Series) else float(given)
    except (TypeError, ValueError):
        return None


def _takes_weights(estimator: Estimator) -> bool:
    return bool({"weight_g", "dry_weight_g"} & set(estimator.inputs))


def _gives_fecundity(data: AssessmentData) -> bool:
    """Whether the data's maturity is really the spawning output of a fish."""
    return bool((data.stock_weight == 1).all() or data.maturity.max() > 1)


def _verdict_of(source: str, reasons: Sequence[str]) -> Verdict:
    return _OK.doubting(*(f"{source}: {part}" for part in separated(joined(*reasons)) if part))


def position_of(reference: GivenM | None, choices: Sequence[Choice]) -> int:
    """Find the reference among the treatments, however its number or path was written."""
    if reference is None:
        return 0
    text = next(iter(_tables_in(reference)), None) or str(getattr(reference, "id", reference))
    spellings = [text, str(Path(text)), text.rpartition(":")[2]]
    with suppress(ValueError):
        spellings.append(f"{float(text):.10g}")
    labels = [choice.label for choice in choices]
    for spelling in spellings:
        if spelling in labels:
            return labels.index(spelling)
    raise InputError(f"`reference` must be one of `m`: {unknown('M', text, labels)}")


# The ages whose mean is M, and notes on what a number or a prior then means.


def ages_of_mean(
    given: MAges | None,
    data: AssessmentData,
    saved: SavedPrior | None,
    choices: Sequence[Choice],
) -> tuple[int, int]:
    """The ages whose mean is M. A prior from a file is of adults, and moves them there."""
    youngest, oldest = int(data.age[0]), int(data.age[-1])
    if isinstance(given, str):
        return (youngest if given == "all" else _first_adult_age(data)), oldest
    if given is not None:
        if not youngest <= given[0] <= oldest:
            raise ValueError(f"`m_ages` must start within the data's ages, {youngest} to {oldest}")
        return given[0], oldest if given[1] is None else given[1]
    if saved is None or not any(_varies_with_age(data, choice) for choice in choices):
        return youngest, oldest
    first, last = saved.ages or (_first_adult_age(data), oldest)
    first, last = max(first, youngest), max(last, youngest)
    why = "the ages in its file" if saved.ages else "from the first age at which half are mature"
    note(
        f"the prior is of adult M, so every M here, and any number in `m`, is the mean over ages "
        f"{first} to {last} ({why}); `m_ages` changes that"
    )
    return first, last


def _first_adult_age(data: AssessmentData) -> int:
    """The first age with half the greatest maturity, which may have the share of females in it."""
    if _gives_fecundity(data):
        raise ValueError(
            "these data give spawning output, not maturity, so the adult ages are not known; "
            "give them, as in `m_ages='3+'`"
        )
    maturity = recent(data.maturity)
    return int(data.age[np.argmax(maturity >= maturity.max() / 2)])


def _varies_with_age(data: AssessmentData, choice: Choice) -> bool:
    shape = AssessmentModel(m_shape=choice.shape).shape(data)
    return bool(np.ptp(shape[-1]) > 1e-9)


def note_scaled_numbers(
    data: AssessmentData, model: AssessmentModel, choices: Sequence[Choice]
) -> None:
    """Note that a number scales the data's shape, in case a flat M was meant."""
    for choice in choices:
        if isinstance(choice.m, float) and _varies_with_age(data, choice):
            m = choice.m * model.shape(data)[-1]
            note(
                f"`m={choice.label}` keeps the shape of the data's M, so in {data.year[-1]:g} it "
                f"is {m[0]:.3g} at age {data.age[0]:g} and {m[-1]:.3g} at age {data.age[-1]:g}; "
                "for one M at all ages, give `m_shape='constant'`"
            )
            return


def note_prior(data: AssessmentData, choices: Sequence[Choice], ages_are_chosen: bool) -> None:
    """Note if a prior may not do what was meant."""
    estimated = [choice for choice in choices if choice.m == "estimate"]
    if not estimated:
        note("M is fixed in every fit, so the prior changes only the objective")
    elif not ages_are_chosen and _varies_with_age(data, estimated[0]):
        note("the prior is on the mean M of all ages; if it is of adults, give `m_ages='adult'`")
