"""`Study`: scenarios crossed with estimators, checked in full before any work starts.

`Outline` has the top-level keys of a study file, and their defaults.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from estimators.contract import Estimator
from estimators.tagging.multistate.model import TagModel
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.settings import Settings, as_list
from opmodel.core.streams import Streams
from opmodel.observed.messages import Message
from opmodel.random_stocks.scenario import DrawnScenario, DrawnStock, has_draws
from opmodel.scenario import Scenario
from studies.errors import InputError, caution, collecting_messages, located, note
from studies.output.progress import counted
from studies.plugins import Loader, UserCode, select
from studies.simulation.design import checks
from studies.simulation.design.checks import doubts_about, idle_settings, sources_of_m
from studies.simulation.design.comparisons import parse_comparison
from studies.simulation.design.factors import SECTIONS, Level, crossed, parse_factors
from studies.simulation.design.from_file import StockFiles
from studies.simulation.design.from_fit import FittedProgrammes
from studies.simulation.design.plain_data import (
    as_plain_data,
    as_tables,
    draws_in_words,
    settings_in_common,
    with_user_components,
)
from studies.simulation.results.comparisons import Comparison
from studies.simulation.results.layout import (
    STUDY_FILE_VERSION,
    size_in_words,
)


class Outline(Settings):
    """The top level of a study. Its sections, added below, are checked scenario by scenario."""

    format_version: int = STUDY_FILE_VERSION
    name: str = "study"
    description: str = ""
    caveats: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    seed: Annotated[int, Field(ge=0, lt=2**128)] = 1
    replicates: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 1000
    keep_trajectories: bool = False
    estimators: Annotated[tuple[Any, ...], BeforeValidator(as_list), Field(min_length=1)] = (
        "default",
    )
    tag_model: TagModel | None = None
    factors: dict[str, Any] = Field(default_factory=dict)
    comparisons: Annotated[tuple[Any, ...], BeforeValidator(as_list)] = ()


_SECTION_TABLES: dict[str, Any] = dict.fromkeys(SECTIONS, (dict[str, Any] | None, None))
_WholeOutline = create_model("Outline", __base__=Outline, **_SECTION_TABLES)


def outline_of(settings: Mapping[str, Any]) -> Outline:
    """Check a study's top level. The version comes first, since a later one may have new keys."""
    version = settings.get("format_version")
    if isinstance(version, int) and not 1 <= version <= STUDY_FILE_VERSION:
        raise ValueError(
            f"format_version is {version}, and this opmodel reads 1 to {STUDY_FILE_VERSION}: "
            "upgrade it"
        )
    return _WholeOutline(**settings)


AnyScenario = Scenario | DrawnScenario


class Study:
    """A study, checked in full: scenarios, estimators, and the questions that it asks.

    Parameters
    ----------
    source, folder
        The file that errors should name, and the folder that paths in the study start from.
    **settings
        The keys of a study file, which follow. Each table is a dictionary.

    Other Parameters
    ----------------
    name, description : str
        The report's heading and its opening paragraph.
    caveats : list of str
        Added to the report's own.
    seed : int
        A whole number from 0; by default 1.
    replicates : int
        How many are run of each scenario; by default 1,000.
    estimators : list
        Ids, sets such as ``"default"``, Python files or `estimators.Estimator` objects; or tables
        with one of those as ``id``, and a ``label``, a ``title`` or options.
    stock, sampling, tagging, tag_returns, assessment, truth, advice, predation, lengths : dict
        The sections of an `opmodel.Scenario`, which all the scenarios start from. Any number may
        be a distribution, such as `opmodel.Uniform`, an `opmodel.Choice` or an `opmodel.Formula`.
    draws : dict
        Named draws, as for an `opmodel.DrawnScenario`.
    factors : dict
        Settings to vary. Every level of each is crossed with every level of the others.
    comparisons : list of dict
        The questions that the report answers first. Each has a ``question``, and may have
        ``estimators``, a ``reference`` estimator or a ``baseline`` level, ``where``, ``by``, a
        ``tolerance`` and a ``caveat``.
    tag_model : dict or estimators.TagModel
        Settings for every multi-state tag estimator.
    keep_trajectories : bool
        Whether to store numbers, recruits, spawning and yield by replicate and year.
    format_version : int
        The version of the study file's format.

    Examples
    --------
    >>> study = Study(stock={"species": "blue-shark"}, factors={"sampling.fish": [100, 500]})
    >>> list(study.scenarios)
    ['fish=100', 'fish=500']
    """

    def __init__(self, source: str = "", folder: Path | None = None, /, **settings: Any) -> None:
        self.source, self.folder = source, folder or Path.cwd()
        self.settings: dict[str, Any] = as_tables(settings)
        self.user_code, self._loader = UserCode(), Loader(self.folder)
        self._fitted, self._files = FittedProgrammes(self.folder), StockFiles(self.folder)
        self._stand_ins: dict[str, dict[str, str]] = {}
        with collecting_messages() as self._messages, located(source or "study"):
            outline = outline_of(self.settings)
            self.name, self.description = outline.name, outline.description
            self.seed, self.replicates = outline.seed, outline.replicates
            self.caveats, self.keep_trajectories = outline.caveats, outline.keep_trajectories
            self.factors = parse_factors(outline.factors)
            self.scenarios, self.levels = self._scenarios()
            self._first_draws = self._look_at_draws()
            #: The first replicates' stocks in each scenario. One that is not drawn has just one.
            self.first_stocks: dict[str, list[Scenario]] = {
                name: [scenario]
                if isinstance(scenario, Scenario)
                else [s.scenario for s in self._first_draws[name]]
                for name, scenario in self.scenarios.items()
            }
            self.draws = self._stored_draws()
            chosen = self._estimators(outline)
            #: The estimators of mortality. Those of Linf and K are scored apart from them.
            self.estimators = [member for member in chosen if not member.target.is_growth]
            self.growth = [member for member in chosen if member.target.is_growth]
            checks.check_growth(self.growth, self.estimators, self._all_stocks())
            #: Each M that goes into an assessment. A study without advice has none.
            self.sources = sources_of_m(self.first_stocks, self.estimators)
            #: Whether errors are over years too. If any scenario asks for that, all are scored so.
            self.is_by_year = any(scenario.is_scored_by_year for scenario in self._all_stocks())
            checks.check_names(
                self.factors,
                self.draws,
                self.sources,
                is_drawn=self.is_drawn,
                is_by_year=self.is_by_year,
                has_growth=bool(self.growth),
            )
            self.comparisons = [
                self._comparison(position, entry)
                for position, entry in enumerate(outline.comparisons, 1)
            ]
            self.stored_ages = {
                name: checks.stored_ages(stocks) for name, stocks in self.first_stocks.items()
            }
            self.ages = np.unique(np.concatenate(list(self.stored_ages.values())))
            self.stored_years = self._years_to_store()
            self.scored_years = np.unique(np.concatenate([[], *self.stored_years.values()]))
            self.longest_run = max(scenario.stock.years for scenario in self._all_stocks())
            checks.refuse_nulls(self.levels, chosen)
            self._check_sizes()
            checks.check_tag_models(
                self.estimators, self.first_stocks, self.seed, self.source or "study"
            )
            self.cautions = self._cautions()
        self.identity = self._describe(with_defaults=False)

    def __repr__(self) -> str:
        sizes = size_in_words(len(self.scenarios), len(self.estimators), self.replicates)
        return f"<Study {self.name[:80]!r}: {sizes}>"

    @property
    def messages(self) -> tuple[Message, ...]:
        """Each note and caution that was given while the study was checked."""
        return tuple(self._messages)

    @property
    def is_drawn(self) -> bool:
        """Whether each replicate has a stock of its own."""
        return bool(self._first_draws)

    def _years_to_store(self) -> dict[str, Floats]:
        """Each scenario's scored years, if the results are to hold a table by year and age."""
        if self.is_drawn or not self.is_by_year:
            return {}
        return {
            name: scenario.truth.scored_years(scenario.stock, scenario.scored_ages())
            for name, (scenario,) in self.first_stocks.items()
        }

    def scenario_of(self, name: str, replicate: int) -> Scenario:
        """Return the stock and sampling of one replicate.

        Parameters
        ----------
        name
            The scenario's name.
        replicate
            The replicate, from 1. It makes a difference only in a drawn study.
        """
        scenario = self.scenarios[name]
        if isinstance(scenario, Scenario):
            return scenario
        return scenario.draw(Streams(self.seed, range(replicate - 1, replicate)), 0).scenario

    def changed(self, **settings: Any) -> "Study":
        """Return a copy with some top-level keys replaced.

        Parameters
        ----------
        **settings
            The new values, such as ``replicates=100``. A comparison that does not fit new
            ``estimators`` or ``factors`` is left out, with a note.
        """
        return with_changes(self.source, self.folder, self.settings, settings)

    def resolved(self) -> dict[str, Any]:
        """Return the whole study as plain data, with every default filled in."""
        prose = {"name": self.name, "description": self.description, "caveats": list(self.caveats)}
        asked = {
            "cautions": self.cautions,
            "cautions_by_scenario": self.cautions_by_scenario,
            "remarks": list(self._files.remarks),
            "replicates": self.replicates,
            "comparisons": self.plain([asdict(comparison) for comparison in self.comparisons]),
        }
        whole = prose | asked | self._describe(with_defaults=True)
        for name, scenario in self.scenarios.items():
            if isinstance(scenario, DrawnScenario):
                plain = partial(self.plain, with_defaults=True)
                whole["scenarios"][name] = settings_in_common(self.first_stocks[name], plain)
                whole.setdefault("draws", {})[name] = draws_in_words(scenario)
        return whole

    def plain(self, value: Any, with_defaults: bool = False) -> Any:
        """Turn settings into JSON data. A user's function becomes its name and a hash of its code.

        Parameters
        ----------
        value
            Settings, an estimator, or tables and lists of them.
        with_defaults
            Whether to include the settings that are at their defaults.
        """
        return as_plain_data(value, self.user_code, with_defaults)

    def _describe(self, with_defaults: bool) -> dict[str, Any]:
        """Return all that decides the numbers of a replicate."""
        described = {
            "seed": str(self.seed),
            "keep_trajectories": self.keep_trajectories,
            "scenarios": self.scenarios,
            "estimators": {member.id: member for member in self.estimators},
        }
        if self.growth:
            described["growth"] = {member.id: member for member in self.growth}
        return dict(self.plain(described, with_defaults))

    def _scenarios(self) -> tuple[dict[str, AnyScenario], dict[str, tuple[Level, ...]]]:
        base = {key: self.settings[key] for key in SECTIONS if self.settings.get(key) is not None}
        expanded, levels = {}, {}
        for name, its_levels, settings in crossed(base, self.factors):
            with located(self._place(name)):
                if name in levels:
                    raise ValueError("two scenarios have this name; rename a level")
                settings, self._stand_ins[name] = self._files.expand(settings)
                settings = with_user_components(self._fitted.expand(settings), self._loader)
                expanded[name], levels[name] = settings, its_levels
        # If one scenario is drawn, all are treated so, and are scored in the same way.
        any_drawn = any("draws" in table or has_draws(table) for table in expanded.values())
        if any_drawn:
            limits.check("scenarios in a drawn study", len(expanded), limits.DRAWN_SCENARIOS)
        scenarios: dict[str, AnyScenario] = {}
        for name, settings in expanded.items():
            with located(self._place(name)):
                scenarios[name] = (
                    checks.drawn_scenario(settings) if any_drawn else Scenario(**settings)
                )
        return scenarios, levels

    def _place(self, scenario: str) -> str:
        source = self.source or "study"
        return f"{source}, scenario {scenario}" if self.factors else source

    def _look_at_draws(self) -> dict[str, list[DrawnStock]]:
        stocks = {}
        for name, scenario in counted(self.scenarios.items(), "Checking scenarios"):
            if isinstance(scenario, DrawnScenario):
                with located(self._place(name)):
                    stocks[name] = checks.first_stocks(scenario, self.seed)
        return stocks

    def _stored_draws(self) -> dict[str, tuple[str, ...]]:
        scenarios = [
            scenario for scenario in self.scenarios.values() if isinstance(scenario, DrawnScenario)
        ]
        return checks.stored_draws(scenarios)

    def _all_stocks(self) -> list[Scenario]:
        return [stock for stocks in self.first_stocks.values() for stock in stocks]

    def _estimators(self, outline: Outline) -> Sequence[Estimator]:
        lacks = [
            self._fitted.lacks(scenario) | self._stand_ins[name] | scenario.lacks()
            for name, stocks in self.first_stocks.items()
            for scenario in stocks
        ]
        lacking = {
            name: key for name, key in lacks[0].items() if all(name in lack for lack in lacks)
        }
        model = self._fitted.model(outline.tag_model)
        chosen = select(outline.estimators, self._loader, lacking, model, with_growth=True)
        for member in chosen:
            checks.check_estimator(member, lacking, self._all_stocks(), self.source or "study")
        if not chosen:
            raise ValueError("estimators: none of them can be run on these scenarios")
        if outline.tag_model and not any("model" in member.options for member in chosen):
            raise ValueError("tag_model has no effect, since no listed estimator uses it")
        return chosen

    def _cautions(self) -> list[str]:
        """Warn of each doubt about the scenarios once, and return them for the report."""
        where: dict[str, list[str]] = {}
        for name, (first, *_) in self.first_stocks.items():
            draws = self._first_draws.get(name)
            for doubt in checks.doubts_about_draws(draws) if draws else doubts_about(first.stock):
                where.setdefault(doubt, []).append(name)
        cautions = list(self._files.cautions)
        self.cautions_by_scenario = {
            name: [*cautions, *(doubt for doubt, names in where.items() if name in names)]
            for name in self.scenarios
        }
        for doubt, names in where.items():
            others = f" and {len(names) - 1} more" if len(names) > 1 else ""
            everywhere = len(names) == len(self.scenarios)
            cautions.append(doubt if everywhere else f"{doubt} (scenario {names[0]}{others})")
        idle = set.intersection(*map(idle_settings, self._all_stocks()))
        for doubt in cautions:
            caution(doubt, self.source or "study")
        for setting in sorted(idle):
            note(setting, self.source or "study")
        return cautions

    def _comparison(self, position: int, entry: Any) -> Comparison:
        with located(f"{self.source or 'study'}: comparisons[{position}]"):
            return parse_comparison(entry, self.estimators, self.factors, self.levels)

    def _inherit_comparisons(self, entries: Any) -> None:
        """Take on those of another study's comparisons that fit this one."""
        for position, entry in enumerate(as_list(as_tables(entries)), 1):
            try:
                self.comparisons.append(self._comparison(position, entry))
            except InputError as error:
                note(f"{error} (so this comparison is left out)")
            else:
                self.settings["comparisons"].append(entry)

    def _check_sizes(self) -> None:
        size = checks.Dimensions(
            scenarios=len(self.scenarios),
            replicates=self.replicates,
            estimators=len(self.estimators),
            ages=len(self.ages),
            scored_years=len(self.scored_years),
            trajectory_years=self.longest_run if self.keep_trajectories else 0,
            sources_of_m=len(self.sources),
            growth_results=len(self.growth),
        )
        checks.check_results(size, self.is_drawn)
        firsts = {self._place(name): stocks[0] for name, stocks in self.first_stocks.items()}
        checks.check_models([*self.estimators, *self.growth], firsts, self.seed)


def with_changes(
    source: str, folder: Path, settings: Mapping[str, Any], changes: Mapping[str, Any]
) -> Study:
    """Make a study from settings with some keys replaced, keeping the comparisons that fit."""
    changed = {**settings, **changes}
    redesigned = "estimators" in changes or "factors" in changes
    if not redesigned or "comparisons" in changes or "comparisons" not in settings:
        return Study(source, folder, **changed)
    study = Study(source, folder, **(changed | {"comparisons": []}))
    with collecting_messages() as told:
        study._inherit_comparisons(settings["comparisons"])
    study._messages += told
    return study
