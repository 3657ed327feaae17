"""The settings of ``fit-tags`` and ``plant-tests``, and the methods that use each."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from studies.analysis import Argument, TableAnalysis
from studies.errors import InputError
from studies.io.options import Source
from studies.settings import (
    FILE,
    By,
    Dates,
    OnePerRow,
    Setting,
    Syntax,
    pairs,
    parse_numbers,
    parse_pairs,
)

if TYPE_CHECKING:
    from studies.output.report import Report

#: A share or a rate that is known, or is to be estimated.
Rate = float | Literal["estimated"]
Numbers = float | list[float] | None


def _parse_rate(text: str, most: int = 1) -> Rate:
    from studies.io.cells import number

    if text.lower() == "estimated":
        return "estimated"
    value = number(text, ".")
    if value is None or not 0 <= value <= most:
        raise ValueError(f"{text!r} is not a number from 0 to {most}, or 'estimated'")
    return value


def _parse_reporting(texts: list[str]) -> Rate | dict[str, Rate]:
    if len(texts) == 1 and "=" not in texts[0]:
        return _parse_rate(texts[0])
    return parse_pairs(texts, _parse_rate)


def _parse_list(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not numbers with commas between") from None


_SHARE, _YEARS = Syntax("SHARE", _parse_rate), Syntax("YEAR,YEAR", _parse_list)
_MULTISTATE = ("fixed", "stepwise", "joint", "integrated", "random-effects")
_ONE_REGION = ("cohort", "simple")
_multistate = partial(Setting, panel="The multi-state model", methods=_MULTISTATE)
_stepwise = partial(_multistate, methods=("stepwise",))
_posterior = partial(_multistate, methods=("fixed", "stepwise", "integrated"))
_cohort = partial(Setting, panel="The cohort model", methods=("cohort",))
_timing = partial(Setting, panel="The cohort model's times", methods=_ONE_REGION)


class FitTags(TableAnalysis):
    """Estimate M from mark-recapture data, with the cohort model or the multi-state one."""

    command, heading, manual = "fit-tags", "If you have tags", "docs/tag-files.md"
    argument = Argument(
        "data", "Files of tag returns, a folder or a workbook; or an ADMB .dat file.", several=True
    )

    method: Annotated[
        Literal["fixed", "stepwise", "joint", "integrated", "random-effects", "cohort", "simple"],
        Setting(
            "The first five are the multi-state model: by how it treats efficiency, or with random "
            "effects. cohort is the model for one region. By default: fixed if the data suit it, "
            "and otherwise cohort.",
            says_default=True,
        ),
    ] = "fixed"
    simple: Annotated[
        bool, Setting("The method simple: give the Hoenig, Brownie and decline estimates.")
    ] = False
    model: Annotated[Source | None, Setting("A TOML file of model settings.", FILE)] = None
    efficiency: Annotated[
        float | None, Setting("One reporting rate (efficiency) for all.", least=0.001, most=1)
    ] = None
    starts: Annotated[
        int,
        Setting(
            "Points to search from; by default 6, or 3 for the cohort model.",
            methods=(*_MULTISTATE, "cohort"),
            least=1,
            says_default=True,
        ),
    ] = 6
    bootstrap: Annotated[
        int | None,
        Setting("Draw this many data sets from the fit, and refit.", least=20, most=100_000),
    ] = None
    seed: Annotated[
        int, Setting("The seed of the posterior and the bootstrap.", least=0, most=2**63)
    ] = 1
    by: By = None

    start_m: Annotated[float, _multistate("The first start's M per year.")] = 0.6
    update: Annotated[Literal["ratio", "likelihood"], _stepwise("The stepwise rule.")] = "ratio"
    steps: Annotated[
        int | None, _stepwise("Stepwise steps; by default, while the fit improves.", least=1)
    ] = None
    bounds: Annotated[
        tuple[float, float] | None,
        _multistate(
            "For stepwise and joint: the limits of efficiency.",
            Syntax("LOW,HIGH", partial(parse_numbers, count=2)),
            methods=("stepwise", "joint"),
        ),
    ] = None
    posterior: Annotated[bool, _posterior("Sample M by NUTS too.")] = False
    draws: Annotated[
        int, _posterior("The posterior's draws in each of four chains.", least=100, most=100_000)
    ] = 2000

    reporting: Annotated[
        Rate | dict[str, Rate] | None,
        _cohort(
            "The share of caught tags reported, or 'estimated'. Repeat it as NAME=RATE for each "
            "fleet or fate.",
            Syntax("RATE", _parse_reporting, repeated=True),
            methods=_ONE_REGION,
            least=0,
            most=1,
        ),
    ] = None
    tag_survival: Annotated[
        Rate | None,
        _cohort(
            "The share that survive tagging (1 less tagging mortality), or 'estimated'.",
            _SHARE,
            methods=_ONE_REGION,
            least=0,
            most=1,
        ),
    ] = None
    shedding_per_yr: Annotated[
        Rate | None,
        _cohort(
            "The rate at which a tag is shed, or 'estimated'.",
            Syntax("RATE", partial(_parse_rate, most=50)),
        ),
    ] = None
    kept_at_first: Annotated[
        Rate | None, _cohort("The share of tags not lost at once, or 'estimated'.", _SHARE)
    ] = None
    fishing: Annotated[
        Literal["yearly", "constant", "step", "effort", "catch"] | None,
        _cohort("How F varies in time. By default, yearly."),
    ] = None
    f_from: Annotated[Numbers, _cohort("The years that begin a new F.", _YEARS)] = None
    m_from: Annotated[Numbers, _cohort("The years that begin a new M.", _YEARS)] = None
    mixing_steps: Annotated[
        int | None, _cohort("The first steps at liberty, which get Fs of their own.", least=0)
    ] = None
    steps_at_liberty: Annotated[
        int | None, _cohort("Follow each tag for only so long.", least=1)
    ] = None
    pool_fleets: Annotated[bool, _cohort("Add the fleets' returns together.")] = False
    season: Annotated[
        dict[str, tuple[float, float]] | None,
        _cohort(
            "When a fleet opens and closes, as in nets=0.25,0.5.",
            pairs("FLEET=FROM,TO", partial(parse_numbers, count=2, least=-1)),
        ),
    ] = None
    length_edges_cm: Annotated[
        Numbers, _cohort("The lengths that begin a new class of M.", Syntax("CM,CM", _parse_list))
    ] = None
    linf_cm: Annotated[
        float | None, _cohort("Growth through the classes: the asymptotic length.")
    ] = None
    k_per_yr: Annotated[float | None, _cohort("Growth through the classes: K.")] = None
    age_edges: Annotated[
        Numbers, _cohort("The ages that begin a new M.", Syntax("AGE,AGE", _parse_list))
    ] = None

    steps_per_year: Annotated[
        int | None, _timing("By default, the finest that the tables share.", least=1, most=366)
    ] = None
    released_at: Annotated[
        Literal["start", "middle"] | None,
        _timing("When in its year, quarter or month an undated release was. By default, start."),
    ] = None
    last_year: Annotated[
        int | None,
        _timing("The last year that tags were looked for.", least=0, most=9999, metavar="YEAR"),
    ] = None
    years_at_liberty: Annotated[bool, _timing("A matrix's columns are years at liberty.")] = False

    dates: Dates = None
    one_per_row: OnePerRow = False

    def check(self) -> None:
        """Refuse what no method takes. Each method's own settings wait until it is chosen."""
        changed = self.changed()
        if "draws" in changed and not self.posterior:
            raise InputError("`draws` has no use without `posterior`")
        if "seed" in changed and not (self.posterior or self.bootstrap):
            raise InputError("`seed` has no use without `posterior` or `bootstrap`")
        if self.simple and self.method not in ("fixed", "simple"):
            raise InputError(f"`simple` does not go with `method={self.method!r}`")
        if self.efficiency is not None and self.reporting is not None:
            raise InputError("`efficiency` and `reporting` mean the same; give one of them")
        if self.reporting == 0:
            raise InputError("`reporting`: with a rate of 0, no tag would come back")

    def refuse_unused(self, method: str) -> None:
        """Refuse the settings of another method, and say what can be done instead."""
        try:
            super().refuse_unused(method)
        except InputError as error:
            advice = []
            if not (self.simple or "method" in self.given):
                advice.append("The method was chosen to suit the data")
            if method in _MULTISTATE and self._cohort_settings():
                advice.append("The cohort model pools any regions")
            if method in _MULTISTATE and self.reporting is not None:
                advice.append("For this model, the reporting rate is `efficiency`")
            if self.posterior and method not in self.fields()["posterior"].setting.methods:
                advice.append("In place of a posterior, use `bootstrap`")
            raise InputError(". ".join([str(error), *advice])) from None

    def _cohort_settings(self) -> dict[str, Any]:
        """Give the settings that only the cohort model or the simple estimates take."""
        fields = self.fields()
        return {
            "seasons" if name == "season" else name: value
            for name, value in self.changed().items()
            if fields[name].setting.methods in (("cohort",), _ONE_REGION)
        }

    def run(self, source: Source | list[Source]) -> "Report":
        from studies.tagging import analysis
        from studies.tagging.read import SIMPLE_RATES, TagFiles, TagTiming, one_rate

        files, settings = TagFiles(source, self.model, self.read_options), self._cohort_settings()
        method = "simple" if self.simple else self.method
        is_open = not (self.simple or "method" in self.given)
        if is_open and files.suits_cohort_model(bool(settings), self.efficiency):
            method = "cohort"
        self.refuse_unused(method)
        sampling = analysis.Sampling(self.bootstrap, self.seed)
        if self.efficiency is not None:
            settings["reporting"] = self.efficiency
        if method == "simple":
            reporting, survival = (one_rate(n, settings.pop(n, None)) for n in SIMPLE_RATES)
            timing = TagTiming(**settings)
            return analysis.simple_results(files, timing, reporting, survival, sampling).report()
        if method == "cohort":
            settings |= {"starts": self.starts} if "starts" in self.given else {}
            return analysis.cohort_results(files, settings, sampling).report()
        search = {n: getattr(self, n) for n in ("starts", "start_m", "update", "steps", "bounds")}
        draws = self.draws if self.posterior else None
        fits = analysis.multistate_results(files, method, self.efficiency, search, draws, sampling)
        return fits.report()


class PlantTests(TableAnalysis):
    """Each plant's magnet efficiency, from its test batches."""

    command, heading, manual = "plant-tests", "If you have tags", "docs/tag-efficiency.md"
    argument = Argument("file", "Columns plant, seeded and recovered.")

    model: Annotated[
        Literal["negative_binomial", "beta_binomial"], Setting("How batches vary.")
    ] = "negative_binomial"
    magnets: Annotated[
        Literal["primary", "all"],
        Setting("The magnets that count; all uses the column recovered_all."),
    ] = "primary"
    by: By = None

    def run(self, source: Source) -> "Report":
        from studies.tagging.plant_tests import plant_test_report

        return plant_test_report(source, self.model, self.magnets, self.read_options)
