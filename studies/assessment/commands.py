"""The settings of ``assess``."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from opmodel.core import limits
from studies.analysis import Argument, TableAnalysis
from studies.errors import InputError, located
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.life_history.settings import SPECIES
from studies.settings import FILE, NAME, STAGES, Setting, Syntax, pairs, parse_span

if TYPE_CHECKING:
    from estimators.life_history.priors import LognormalPrior
    from studies.life_history.read.stocks import Stocks
    from studies.output.report import Report

#: The first and last age, with None for the plus group; or a word for them.
MAges = tuple[int, int | None] | Literal["all", "adult"]


def _parse_m_ages(text: str) -> tuple[int, int | None] | str:
    if text in ("all", "adult"):
        return text
    first, last = parse_span(text, end=limits.AGE)
    return first, None if "+" in text else last


_mortality = partial(Setting, panel="Natural mortality")
_inputs = partial(Setting, panel="Inputs of estimators")
_model = partial(Setting, panel="The model")


class Assess(TableAnalysis):
    """Stock size and catch advice under each M, from a catch-at-age model that can estimate it."""

    command, heading, manual = "assess", "If you have an assessment", "docs/assessment.md"
    argument = Argument("data", "An ASAP3 file, a Lowestoft folder, or tidy tables.")

    m: Annotated[
        Any,
        _mortality(
            "estimate (the default), file, a number, an estimator, or a table of M. Repeat it. A "
            "number is not a flat M, as it is in vpa: it scales the shape, to that mean over "
            "`m_ages` in the last year. For a flat M, add `m_shape='constant'`.",
            Syntax("M", repeated=True),
        ),
    ] = None
    m_shape: Annotated[
        Any,
        _mortality(
            "For estimate and numbers: file (the default, if it has M), constant, an at-age "
            "estimator, or a table.",
            Syntax("SHAPE"),
        ),
    ] = None
    m_ages: Annotated[
        MAges | None,
        _mortality(
            "The ages whose mean is M: all (the default), adult, 2-6 or 3+. With `prior`, adult.",
            Syntax("AGES", _parse_m_ages),
        ),
    ] = None
    prior: Annotated[
        Any, _mortality("A prior on M: the CSV, JSON or folder of opmodel prior or estimate.", FILE)
    ] = None
    prior_median: Annotated[float | None, _mortality("Instead, a lognormal prior's median.")] = None
    prior_sd: Annotated[float | None, _mortality("That prior's SD of log M.")] = None
    species: Annotated[str | None, _mortality("The species to take from a table of M.", NAME)] = (
        None
    )

    reference: Annotated[
        Any, Setting("The `m` that changes are measured from; by default the first.", Syntax("M"))
    ] = None
    target: Annotated[Literal["F40", "F0.1", "FMSY"], Setting("The F for status and advice.")] = (
        "F40"
    )

    stock: Annotated[Any, _inputs(SPECIES, Syntax("SPECIES"))] = None
    stock_name: Annotated[str | None, _inputs("One stock of a table.", NAME)] = None
    stock_column: Annotated[
        dict[str, str] | None, _inputs("`column`, for `stock`.", pairs("OURS=YOURS"))
    ] = None
    stock_sheet: Annotated[str | None, _inputs("`sheet`, for `stock`.", NAME)] = None
    mature: Annotated[
        list[str | int] | None, _inputs("The mature stages, as in 3,4,5.", STAGES)
    ] = None
    time_of_year: Annotated[
        float | None, _inputs("When sizes are taken: 0.5 is mid-year.", least=0, most=1)
    ] = None
    weight_unit: Annotated[
        Literal["g", "kg", "t"] | None,
        _inputs("Use the data's own weights at age, which are in this unit."),
    ] = None

    first_age: Annotated[
        int | None, _model("The true first age; ASAP3 calls it 1.", least=0, most=limits.AGE)
    ] = None
    fishery_curve: Annotated[
        Literal["logistic", "dome"] | None,
        _model("The fishery's selectivity; by default the data's."),
    ] = None
    steepness: Annotated[
        float | None, _model("Of the stock-recruit curve; by default the data's.")
    ] = None
    recruit_sd: Annotated[
        float | None, _model("The log SD of recruits; by default the data's.")
    ] = None
    bias_correction: Annotated[
        float, _model("1 if the stock-recruit curve is a mean, 0 if a median.")
    ] = 1.0
    initial_sd: Annotated[
        float, _model("Log SD of the first year about equilibrium; 0 frees it.")
    ] = 1.0
    starts: Annotated[int, _model("Points to search from.", least=1)] = 4
    seed: Annotated[int, _model("The seed of the random starts.", least=0)] = 0
    profile_points: Annotated[int, _model("Values of M in the likelihood profile; 0 for none.")] = (
        13
    )

    def run(self, source: Source) -> "Report":
        from studies.assessment.analysis import assess
        from studies.assessment.report import check_out

        prior = self.prior if (lognormal := self._lognormal_prior()) is None else lognormal
        check_out(self.out, [source, *self.given.values()])
        return assess(
            source,
            "estimate" if self.m is None else self.m,
            m_shape=self.m_shape,
            m_ages=self.m_ages,
            prior=prior,
            reference=self.reference,
            target=self.target,
            stock=self._stocks(),
            time_of_year=self.time_of_year,
            weight_unit=self.weight_unit,
            species=self.species,
            first_age=self.first_age,
            fishery_curve=self.fishery_curve,
            steepness=self.steepness,
            recruit_sd=self.recruit_sd,
            bias_correction=self.bias_correction,
            initial_sd=self.initial_sd,
            starts=self.starts,
            seed=self.seed,
            profile_points=self.profile_points,
            options=replace(self.read_options, mature=()),
        ).report()

    def _lognormal_prior(self) -> "LognormalPrior | None":
        from estimators.life_history.priors import LognormalPrior

        if self.prior_median is None and self.prior_sd is None:
            return None
        if self.prior is not None or self.prior_median is None or self.prior_sd is None:
            raise InputError("give either `prior`, or both `prior_median` and `prior_sd`")
        with located("`prior_median` and `prior_sd`"):
            return LognormalPrior(self.prior_median, self.prior_sd)

    def _stocks(self) -> "Stocks | None":
        """Read the estimators' inputs. If they are in a table, it is read as the data are."""
        from studies.assessment.mortality import options_for
        from studies.io.sources import as_source
        from studies.life_history.read.stocks import Stocks, read_stocks

        columns, sheet = self.stock_column or {}, self.stock_sheet
        options = ReadOptions(columns, sheet, mature=self.read_options.mature)
        if self.stock is None:
            if self.stock_name or options != DEFAULT:
                raise InputError(
                    "`stock_name`, `stock_column`, `stock_sheet` and `mature` need `stock`"
                )
            return None
        stocks = self.stock
        if not isinstance(stocks, Stocks):
            source = as_source(stocks, "`stock`")
            if source.path is None or source.path.is_file():
                options = replace(self.read_options, columns=columns, sheet=sheet)
            stocks = read_stocks(source, options_for(source, options))
        with located("`stock_name`"):
            return stocks if self.stock_name is None else stocks.only(self.stock_name)
