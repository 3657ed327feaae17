"""What every part of the report needs to know of the study that it is about."""

import json
from functools import cached_property
from typing import Any

import pandas as pd

from studies.simulation.design.factors import Factor, leaves, read_factors
from studies.simulation.plots.subjects import estimator_names, truth_varies_with_age
from studies.simulation.report.scales import LOGS, RELATIVE
from studies.simulation.results.comparisons import Comparison
from studies.simulation.results.errors import is_by_year, is_drawn
from studies.simulation.results.ranking import overall
from studies.simulation.results.results import Results

_LIFE_HISTORY = {"tmax_yr", "k_per_yr", "tmat_yr", "weight_g", "dry_weight_g", "length_cm", "gsi"}
#: The settings that may be drawn without changing a stock's ages or its M at age.
_APART_FROM_M = (
    "sampling",
    "tagging",
    "tag_returns",
    "assessment",
    "advice",
    "lengths",
    "stock.fishing",
    "stock.recruitment",
)


class Subject:
    """A study's results, with what the cube records of its design. No plug-in's code is needed.

    Parameters
    ----------
    results
        A finished study.
    """

    def __init__(self, results: Results) -> None:
        self.results, self.summary = results, results.summary
        self.study: dict[str, Any] = json.loads(self.summary.attrs["study"])
        self.provenance: dict[str, Any] = json.loads(self.summary.attrs["provenance"])
        self.names = estimator_names(self.summary)
        self.is_drawn = is_drawn(self.summary)
        self.is_by_year = is_by_year(self.summary)
        self.scale = LOGS if self.is_drawn else RELATIVE

    @cached_property
    def truth_varies_with_age(self) -> bool:
        """Whether the true M differs between the scored ages of any stock."""
        if not self.is_drawn:
            return truth_varies_with_age(self.summary)
        # A mean over drawn stocks changes with age merely because the short-lived ones drop out.
        return any(
            truth_varies_with_age(self.results.variables("truth_at_age", estimator=0, scenario=at))
            for at in range(self.summary.sizes["scenario"])
        )

    @property
    def age_matters(self) -> bool:
        """Whether the truth or any estimator has an M that depends on age."""
        return self.truth_varies_with_age or bool(self.summary["at_age"].any())

    @cached_property
    def has_one_schedule(self) -> bool:
        """Whether a scenario's stocks share their ages and M, so that a mean at age has meaning."""
        return not self.is_drawn or not any(
            value == "drawn" and not key.startswith(_APART_FROM_M)
            for settings in self.study["scenarios"].values()
            for key, value in leaves(settings)
        )

    @property
    def shows_ages(self) -> bool:
        """Whether results are worth showing age by age."""
        return self.age_matters and self.has_one_schedule

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The measures, with a row for each scenario and estimator."""
        return overall(self.summary)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The estimators over all scenarios, best first."""
        return self.results.ranking

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors as the study gave them, with their words."""
        return list(read_factors(self.provenance["settings"].get("factors", {})))

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The name of each scenario's level of each factor."""
        titles = [[level.title for level in factor.levels] for factor in self.factors]
        scenarios = self.summary.get_index("scenario")
        if not titles:
            return pd.DataFrame(index=scenarios)
        grid = pd.MultiIndex.from_product(titles, names=[factor.name for factor in self.factors])
        return grid.to_frame().set_axis(scenarios)

    @property
    def comparisons(self) -> list[Comparison]:
        """The questions that the study asks."""
        return [Comparison(**stored) for stored in self.study.get("comparisons", [])]

    @property
    def cautions(self) -> list[str]:
        """The doubts about the scenarios themselves, which bear on every result."""
        return [f"Caution: {doubt}" for doubt in self.study.get("cautions", [])]

    @property
    def uses_life_history(self) -> bool:
        """Whether any estimator works from longevity, growth, size or reproduction."""
        estimators = self.provenance["estimators"].values()
        return any(_LIFE_HISTORY & set(own["inputs"]) for own in estimators)

    @property
    def tags_only(self) -> bool:
        """Whether every estimator uses tags and nothing else."""
        return all(
            list(own["inputs"]) in (["tags"], ["returns"])
            for own in self.provenance["estimators"].values()
        )

    @property
    def biology_matters(self) -> bool:
        """Whether the results can depend on more of the stock than one M and its fishing."""
        return self.age_matters or not self.tags_only

    @property
    def error_name(self) -> str:
        """What to call the root mean square error that estimators are ranked by."""
        if self.is_drawn:
            return "log error"
        if self.is_by_year:
            return "error by year and age"
        return "error at age" if self.age_matters else "typical error"
