"""The commands that work from a stock's life history, and their settings."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from opmodel.core import limits
from studies.analysis import Analysis, Argument, TableAnalysis
from studies.errors import InputError, located, note
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.life_history.settings import (
    F_PER_YR,
    RECRUIT_AGE,
    SPECIES,
    Ages,
    Cv,
    Stock,
    TimeOfYear,
    ages_setting,
    chosen_stocks,
    parse_age_groups,
    parse_age_range,
)
from studies.settings import (
    FILE,
    NAME,
    By,
    Estimators,
    Mature,
    Setting,
    Syntax,
    pairs,
    parse_number,
    parse_numbers,
    parse_span,
)

if TYPE_CHECKING:
    from estimators.life_history.priors import LognormalPrior
    from studies.life_history.read.stocks import Stocks
    from studies.output.report import Report

_PUBLISHED, _ASSESSMENT = "If you have nothing but published values", "If you have an assessment"
_OVER = "The ages that set the level; 1 to tmax by default."
_TARGET = Syntax("X|ID")
_estimator = partial(Setting, syntax=Syntax("ID"), short="-e")
_yield = partial(Setting, panel="The figure of yield per recruit")
_level = partial(Setting, panel="The level")
_extending = partial(Setting, panel="Extending a predation table")


class _StockAnalysis(TableAnalysis):
    """An analysis of a species, a table of stocks or a file of fish."""

    cv: Cv = None
    by: By = None
    mature: Mature = None

    def read_beside(
        self, species: DataSource | None, other: Source | None, stock: str | None = None
    ) -> tuple["Stocks | None", ReadOptions]:
        """Read the stocks, and give the options for reading a second table beside them.

        Columns, sheets and groups are the stocks' if they are a table, and otherwise the other's.
        """
        from opmodel.stock.species import species_names

        options = self.read_options
        if species is None:
            if stock or options.mature:
                raise InputError(
                    "`stock` and `mature` have no use without a table of stocks or fish"
                )
            return None, options
        built_in = str(species) in species_names() and not Path(str(species)).is_file()
        if other is not None and (built_in or species.is_toml):
            encoding = options.encoding if species.has_bytes and not built_in else None
            of_species = ReadOptions(encoding=encoding, mature=options.mature)
            return chosen_stocks(species, of_species, stock), options
        of_other = replace(options, columns={}, sheet=None, by=(), mature=())
        return chosen_stocks(species, options, stock), of_other


class Compare(_StockAnalysis):
    """Each estimator's M side by side, for one stock or a table of many."""

    command, heading, manual = "compare", _PUBLISHED, "docs/real-stocks.md"
    argument = Argument("species", SPECIES)

    all: Annotated[bool, Setting("Every estimator that can run.")] = False
    estimator: Estimators = None
    from_: Annotated[
        Path | None, Setting("Use the estimators that a TOML file lists.", Syntax("FILE", Path))
    ] = None
    ages: Ages = None
    time_of_year: TimeOfYear = None
    stock: Stock = None
    scores: Annotated[
        bool, Setting("Print only the scores against a column M of direct estimates.")
    ] = False
    f: Annotated[float, _yield("Fishing mortality per year.", least=0.001, most=10)] = F_PER_YR
    recruit_age: Annotated[int, _yield("The first fished age.", least=0, metavar="AGE")] = (
        RECRUIT_AGE
    )

    def run(self, source: Source) -> "Report":
        from studies.life_history.comparison.analysis import compare
        from studies.life_history.comparison.report import comparison_report
        from studies.plugins import listed_in

        species, changed = as_source(source), self.changed().keys()
        stocks = chosen_stocks(species, self.read_options, self.stock)
        is_one_stock = len(stocks.names) == 1
        if changed & {"f", "recruit_age"} and not (self.out and is_one_stock):
            note(
                "`f` and `recruit_age` have no effect on the estimates: they are for a figure of "
                "one stock, which `out` saves"
            )
        if self.scores and not self.out and changed & {"cv", "ages", "time_of_year"}:
            note("`cv`, `ages` and `time_of_year` have no effect on `scores`")
        estimators = [*(self.estimator or ()), *(listed_in(self.from_) if self.from_ else ())]
        estimators += ["all"] if self.all else []
        result = compare(
            stocks,
            estimators or ["default"],
            ages=self.ages,
            time_of_year=self.time_of_year,
            cv=self.cv,
        )
        if self.scores and result.scores.empty:
            raise InputError(
                f"{species}: `scores` needs a column M of direct estimates, "
                "and a constant estimator"
            )
        last_age = max(result.ages[0], default=0)
        if "recruit_age" in changed and is_one_stock and self.recruit_age > last_age:
            raise InputError(f"`recruit_age={self.recruit_age}` is past the last age, {last_age:g}")
        return comparison_report(result, self.f, self.recruit_age, self.scores)


class Prior(_StockAnalysis):
    """A lognormal prior for M that allows for the errors that estimators share."""

    command, heading, manual = "prior", _PUBLISHED, "docs/priors.md"
    argument = Argument("species", SPECIES, optional=True)

    estimator: Estimators = None
    log_sd: Annotated[
        dict[str, float] | None,
        Setting(
            "An estimator's log SD, in place of ours. Repeat it for more.",
            pairs("ID=SD", parse_number),
        ),
    ] = None
    #: From Python, each is a pair of numbers or a `LognormalPrior`.
    add: Annotated[
        dict[str, Any] | None,
        Setting(
            "Add an independent estimate, as in tagging=0.92,0.1.", pairs("NAME=MEDIAN,LOG_SD")
        ),
    ] = None
    stock: Stock = None

    def run(self, source: Source | None) -> "Report":
        from studies.life_history.priors import prior

        if source is None and (self.stock or self.read_options != DEFAULT):
            raise InputError(
                "`stock`, `by` and the options for reading a file have no use without one"
            )
        species = _optional(source)
        stocks = chosen_stocks(species, self.read_options, self.stock) if species else None
        with located("`add`"):
            direct = {name: _lognormal(given) for name, given in (self.add or {}).items()}
        with located(species or self.command):
            result = prior(stocks, self.estimator, log_sds=self.log_sd, add=direct, cv=self.cv)
        return result.report()


def _lognormal(given: Any) -> "LognormalPrior":
    """Take a median and a log SD, as typed or as two numbers, unless they are a prior already."""
    import numpy as np

    from estimators.life_history.priors import LognormalPrior

    if isinstance(given, LognormalPrior):
        return given
    return LognormalPrior(*parse_numbers(",".join(map(str, np.ravel(given))), 2))


def _optional(source: Source | None, label: str = "") -> DataSource | None:
    return None if source is None else as_source(source, label)


class Schedule(_StockAnalysis):
    """M at age for an assessment: scaled to a target, with low and high variants."""

    command, heading, manual = "schedule", _ASSESSMENT, "docs/schedules.md"
    argument = Argument("species", SPECIES, optional=True)

    estimator: Annotated[
        Any, _estimator("The at-age estimator that gives the shape; by default lorenzen_1996.")
    ] = None
    at_age: Annotated[
        Source | None, Setting("Your own table: age, with M, weight_g or length_cm.", FILE)
    ] = None
    scale: Annotated[
        Literal["none", "survival", "mean", "age"],
        _level("What the target sets: the share that survive, the mean M, or M at one age."),
    ] = "none"
    target: Annotated[
        Any,
        _level(
            "An M, or a constant estimator's id; for survival, a share (by default 0.015).", _TARGET
        ),
    ] = None
    low: Annotated[Any, _level("The target of a lower variant.", _TARGET)] = None
    high: Annotated[Any, _level("The target of a higher variant.", _TARGET)] = None
    over: Annotated[
        tuple[float, float] | None,
        Setting(_OVER, Syntax("AGES", parse_age_range, may_be_empty=True)),
    ] = None
    reference_age: Annotated[
        float | None,
        _level(
            "For `scale='age'`: the age whose M is the target.",
            least=0,
            most=limits.AGE,
            metavar="AGE",
        ),
    ] = None
    ages: Ages = None
    time_of_year: TimeOfYear = None
    plus_group: Annotated[
        float | None, Setting("Pool from this age on.", least=0, metavar="AGE")
    ] = None
    groups: Annotated[
        list[tuple[float, float | None]] | None,
        Setting(
            "Means over ages, as in 1-5,6+.",
            Syntax("AGES,AGES", parse_age_groups, may_be_empty=True),
        ),
    ] = None
    stock: Stock = None
    sexes: Annotated[int, Setting("Rows for `format='ss'`.", least=1, most=20)] = 1
    format: Annotated[
        Literal["table", "csv", "json", "ss"],
        Setting("How to print; ss is a block for Stock Synthesis."),
    ] = "table"  # type: ignore[assignment]

    def check(self) -> None:
        """Note the settings that change nothing in what will be printed or saved."""
        shows_both = self.format == "table" or self.out is not None
        shows_means = shows_both or (self.groups and self.format != "ss")
        if self.sexes != 1 and self.format != "ss":
            note("`sexes` has no effect without `format='ss'`")
        if self.groups and not shows_means:
            note("`groups` has no effect on `format='ss'`")
        if self.over and self.scale in ("none", "age") and not shows_means:
            note("`over` has no effect: it sets no level here, and no means are printed")
        if self.plus_group is not None and shows_means and not shows_both:
            note("`plus_group` has no effect on the means of `groups`")

    def run(self, source: Source | None) -> "Report":
        from studies.life_history.schedules import schedule

        species, at_age = _optional(source), _optional(self.at_age, "`at_age`")
        stocks, options = self.read_beside(species, at_age, self.stock)
        time_of_year = self.time_of_year
        if self.format == "ss" and stocks and not (self.ages or at_age) and time_of_year is None:
            # A time of year keeps the ages whole, however short the life.
            time_of_year = stocks.time_of_year
        with located(species or at_age or self.command):
            result = schedule(
                stocks,
                self.estimator,
                at_age=at_age,
                scale=self.scale,
                target=self.target,
                low=self.low,
                high=self.high,
                over=self.over,
                reference_age=self.reference_age,
                ages=self.ages,
                time_of_year=time_of_year,
                plus_group=self.plus_group,
                age_groups=self.groups or (),
                cv=self.cv,
                options=options,
            )
        report = replace(
            result.report(), formats={"ss": partial(result.stock_synthesis, self.sexes)}
        )
        return replace(report, table=result.means) if self.groups else report


class ByYear(_StockAnalysis):
    """M by year and age, from annual growth parameters or by extending a predation table."""

    command, heading, manual = "by-year", _ASSESSMENT, "docs/by-year.md"
    argument = Argument(
        "growth", "Life-history inputs, a year a row; or fish, grouped by year.", optional=True
    )

    estimator: Annotated[
        Any, _estimator("By default lorenzen_1996, or for the regression alverson_carney_1975.")
    ] = None
    predation: Annotated[
        Source | None, _extending("A table of M by year and age, to extend back in time.", FILE)
    ] = None
    species: Annotated[str | None, _extending("The species to take from that table.", NAME)] = None
    method: Annotated[
        Literal["first-year", "regression"] | None,
        _extending("Repeat its first year (the default), or regress it on an estimator."),
    ] = None
    start: Annotated[
        int | None, _extending("For first-year: the year to go back to.", least=0, metavar="YEAR")
    ] = None
    line: Annotated[
        tuple[float, float] | None,
        _extending(
            "For regression: the line; by default it is fitted.",
            Syntax(
                "INTERCEPT,SLOPE", partial(parse_numbers, count=2, least=-1e9), may_be_empty=True
            ),
        ),
    ] = None
    shape_years: Annotated[
        tuple[int, int] | None,
        _extending(
            "For regression: the years whose mean is the shape.",
            Syntax("FIRST-LAST", partial(parse_span, most=9999), may_be_empty=True),
        ),
    ] = None
    over: Annotated[
        tuple[int, int] | None, Setting(_OVER, Syntax("AGES", parse_span, may_be_empty=True))
    ] = None
    ages: Annotated[list[float] | None, ages_setting("The whole ages wanted, as in 0-10.")] = None
    time_of_year: TimeOfYear = None

    def run(self, source: Source | None) -> "Report":
        from studies.life_history.by_year import by_year

        growth, predation = _optional(source), _optional(self.predation, "`predation`")
        stocks, options = self.read_beside(growth, predation)
        with located(growth or predation or self.command):
            return by_year(
                stocks,
                self.estimator,
                predation=predation,
                species=self.species,
                method=self.method,
                start=self.start,
                line=self.line,
                shape_years=self.shape_years,
                over=self.over,
                ages=self.ages,
                time_of_year=self.time_of_year,
                cv=self.cv,
                options=options,
            ).report()


class FitFish(TableAnalysis):
    """Growth, maturity, length-weight and the oldest age, from individual fish."""

    command, heading, manual = "fit-fish", "If you have aged fish", "docs/fish.md"
    argument = Argument("file", "A fish a row: age, length, and any of weight, sex and maturity.")

    by: By = None
    lc_cm: Annotated[
        float | None, Setting("The length of full selection; by default it is fitted.")
    ] = None
    log_errors: Annotated[bool, Setting("Fit growth to the logs of the lengths.")] = False
    mature: Mature = None

    def run(self, source: Source) -> "Report":
        from estimators.results import joined
        from studies.life_history.fish.analysis import fit_fish

        fish = as_source(source)
        groups = fit_fish(fish, self.read_options, lc_cm=self.lc_cm, log_errors=self.log_errors)
        if not any(group.values for group in groups):
            reasons = joined(*(fit.reason for fit in groups[0].fits.values()))
            raise InputError(f"{fish}: nothing can be fitted: {reasons}")
        return groups.report()


class Reproduce(Analysis):
    """Published tables beside ours, cell by cell.

    An unexplained difference exits 1.
    """

    command, heading, manual = "reproduce", _PUBLISHED, "docs/published-tables.md"

    table: Annotated[
        str,
        Setting(
            "Only tables whose name has this, as in 'SEDAR 27'.", Syntax("TEXT"), says_default=True
        ),
    ] = ""

    def run(self, source: None) -> "Report":
        from studies.life_history.reproduction import reproduce

        return reproduce(self.table)
