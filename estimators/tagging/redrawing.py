"""Data drawn from a fit of the multi-state model, for its bootstrap."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.tagging.bootstrap import Refit, Replicate
from estimators.tagging.methods import fit_tags
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.multistate.surface import Surface
from opmodel.core.arrays import Floats
from opmodel.tagging.records.tags import TagData

#: Drawn data follow the model and their M is known, so they need fewer starts than real ones.
_STARTS = 2


def refitting(fit: TagFit, **settings: Any) -> Replicate:
    """Give the function that draws data from a fit, and fits them by the same method.

    ``settings`` are those that `fit_tags` was given, such as ``steps`` and ``bounds``.
    """
    settings |= {"method": fit.method, "starts": _STARTS, "start_m": fit.m}

    def replicate(rng: np.random.Generator) -> Refit | None:
        data = drawn_data(fit.surface, fit.drawn_expectation(rng), fit.parameters.dispersion, rng)
        if not data.recoveries.any():
            return None
        again = fit_tags(data, fit.surface.model, **settings)
        return Refit(again.m, again.check) if again.converged else None

    return replicate


def drawn_data(
    surface: Surface, expected: Floats, dispersion: float, rng: np.random.Generator
) -> TagData:
    """The surface's data, with negative binomial recoveries about ``[step, region, cohort]``.

    A cohort's recoveries stop if its tags run out.
    """
    data, cohorts = surface.data, (surface.start_step, surface.home)
    mean = expected.transpose(2, 0, 1)
    if np.isfinite(dispersion):
        mean = mean * rng.gamma(dispersion, 1 / dispersion, mean.shape)
    so_far = np.cumsum(rng.poisson(mean).reshape(len(mean), -1), axis=1)
    so_far = np.minimum(so_far, np.floor(data.releases[cohorts])[:, None])
    recoveries = np.zeros(data.recoveries.shape)
    recoveries[cohorts] = np.diff(so_far, axis=1, prepend=0).reshape(mean.shape)
    return replace(data, recoveries=recoveries)
