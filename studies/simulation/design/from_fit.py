"""A tagging scenario whose design and truth come from a fit to the user's own data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimators.tagging.methods import fit_tags
from estimators.tagging.multistate.fit import Method, TagFit
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.random_effects.fit import RandomEffectsFit
from opmodel.core.settings import Settings, merged
from opmodel.observed.observations import INPUTS
from opmodel.scenario import Scenario
from studies.errors import caution
from studies.runtime import thread_pools
from studies.simulation.design.from_file import DIGITS, rounded
from studies.tagging.read.files import read_tags

#: Stands in when no stock is given. Only its constant M reaches the tags.
CARRIER_NAME = "Tagged fish of the fitted programme"
_CARRIER = {
    "name": CARRIER_NAME,
    "growth": {"linf_cm": 100, "k_per_yr": 0.2, "t0_yr": -1, "lw_a": 0.01, "lw_b": 3},
    "maturity": {"tmat_yr": 1},
    "last_age": 2,
    "plus_group": True,
    "tmax_yr": 1,
}


class FromFit(Settings):
    """The ``tagging.from_fit`` table.

    Parameters
    ----------
    data, model
        The tag data, and an optional file of model settings.
    method
        How the multi-state model is fitted; see `estimators.fit_tags`.
    """

    data: str
    model: str | None = None
    method: Method = "fixed"


class FittedProgrammes:
    """Expands ``tagging.from_fit`` into ordinary settings, fitting each data set once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fits: dict[FromFit, TagFit] = {}

    def expand(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return settings with the fitted programme in them. The study's own keys come first."""
        tagging = settings.get("tagging")
        if not isinstance(tagging, Mapping) or "from_fit" not in tagging:
            return settings
        written = dict(tagging)
        given = written.pop("from_fit")
        fit = self._fit(
            FromFit.model_validate({"data": given} if isinstance(given, str) else given)
        )
        stock: dict[str, Any] = {"mortality": [{"type": "constant", "m_per_yr": rounded(fit.m)}]}
        if not {"species", "growth"} & set(settings.get("stock", {})):
            stock |= _CARRIER | {"years": int(np.ptp(fit.data.year)) + 1}
        return merged({"stock": stock, "tagging": _design(fit)}, settings | {"tagging": written})

    def model(self, stated: TagModel | None) -> TagModel | None:
        """Return the fitted data's own model, with the study's ``tag_model`` laid over it."""
        changes = (stated or TagModel()).model_dump(exclude_unset=True)
        models = {fit.surface.model.changed(**changes) for fit in self._fits.values()}
        if len(models) > 1:
            raise ValueError("tagging.from_fit: the data sets' models differ; set one in tag_model")
        return models.pop() if models else stated

    def lacks(self, scenario: Scenario) -> dict[str, str]:
        """Name the inputs that the stand-in stock cannot give: all but the tags."""
        invented = scenario.stock.name == CARRIER_NAME
        return {name: "a stock" for name in INPUTS if name != "tags"} if invented else {}

    def _fit(self, source: FromFit) -> TagFit:
        if source not in self._fits:
            model_file = self._folder / source.model if source.model else None
            data, model = read_tags(self._folder / source.data, model_file)
            if data.tag_survival.ndim > 1:
                raise ValueError(
                    f"tagging.from_fit: in {source.data}, tag_survival differs between the "
                    "releases of a region, and a simulated programme has one for each region"
                )
            with thread_pools().limit(limits=1):
                self._fits[source] = fit = fit_tags(data, model, source.method)
            if not fit.converged:
                raise ValueError(
                    f"tagging.from_fit: the fit to {source.data} failed: {fit.verdict.reason}"
                )
            if fit.verdict.reason:
                caution(fit.verdict.reason, f"tagging.from_fit: the fit to {source.data}")
        return self._fits[source]


def _design(fit: TagFit) -> dict[str, Any]:
    data, fitted, plants = fit.data, fit.parameters, fit.data.plants
    movement = np.round(fitted.movement, DIGITS + 2)
    # A table of exactly one year is read as the steps of the year, from the first.
    rows = np.argsort(data.season) if len(data.season) == data.steps_per_year else slice(None)
    design = {
        "regions": list(data.regions),
        "steps_per_year": data.steps_per_year,
        "first_step": data.first_step,
        "first_year": data.first_year,
        "releases": data.releases.astype(int).tolist(),
        "tag_survival": data.tag_survival.tolist(),
        "effort": data.effort[rows].tolist(),
        "catchability": rounded(fitted.catchability[data.season][rows]),
        "movement": dict(zip(map(str, fit.surface.movement_steps), movement.tolist(), strict=True)),
        "efficiency": rounded(fitted.efficiency[rows]),
    }
    if np.isfinite(fitted.dispersion):
        design |= {"noise": "negative_binomial", "dispersion": rounded(fitted.dispersion)}
    if isinstance(fit, RandomEffectsFit):
        design["departures"] = dict(zip(fit.spreads._fields, rounded(fit.spreads), strict=True))
        # The simulator's effects on F have a mean of 1, and the model's a median of 1.
        mean_effect = np.exp(fit.spreads.f_sd**2 / 2)
        design["catchability"] = rounded(mean_effect * fitted.catchability[data.season][rows])
    if plants is not None:
        regions = len(data.regions)
        count = np.maximum(np.bincount(plants.region, minlength=regions), 1)
        batches = np.maximum(np.bincount(plants.region[plants.plant], minlength=regions), count)
        size = int(np.median(plants.seeded))
        design["plants"] = {
            "count": count.tolist(),
            "batches": batches.tolist(),
            "batch_size": size,
        }
    return design
