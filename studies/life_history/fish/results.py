"""What the fits to a file of fish give: their values, errors and cautions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.results import Status, joined
from opmodel.core.arrays import Floats
from opmodel.observed.messages import Caution
from opmodel.observed.observations import SCALAR_INPUTS
from studies.life_history.fish.checks import (
    Outliers,
)
from studies.life_history.fish.fits import CURVE, RESULTS, Fit, Method
from studies.life_history.fish.measured import MeasuredFish
from studies.output.report import Report, Reportable

#: The fit that gives each result.
FIT_OF = {name: fit for fit, names in RESULTS.items() for name in names}


@dataclass(frozen=True, repr=False)
class FishFit(Reportable):
    """Growth, maturity, length-weight and the oldest age, fitted to one sample of fish.

    Parameters
    ----------
    measured
        The fish (``measured.fish``), and their group's ``labels``.
    fits
        Each fit by name, with its number of fish ``n``, its ``correlations`` and its ``details``.
    draws
        Bootstrap draws of the results by name, which hold their joint error.
    cautions
        The guesses and failed checks, each with the results that it concerns.
    outliers
        The fish that lie far from the rest. They are in the fits.
    method
        How the fits were made.
    name
        What the data are called.
    """

    measured: MeasuredFish
    fits: Mapping[str, Fit]
    draws: Mapping[str, Floats]
    cautions: tuple[Caution, ...]
    outliers: tuple[Outliers, ...]
    method: Method
    name: str = ""

    @property
    def values(self) -> dict[str, float]:
        """Every result that could be fitted, by name.

        Beside the estimators' inputs are ``maturity_slope_per_yr``, ``maturity_slope_per_cm``,
        and the spreads of length at age and of weight at length, ``length_cv`` and ``weight_cv``.
        """
        fitted = {name: value for fit in self.fits.values() for name, value in fit.values.items()}
        return {name: float(value) for name, value in fitted.items() if np.isfinite(value)}

    @property
    def se(self) -> dict[str, float]:
        """The standard errors, by name."""
        return {name: float(se) for fit in self.fits.values() for name, se in fit.se.items()}

    @property
    def aged(self) -> int:
        """How many fish have an age."""
        return self.fits["oldest_age"].n

    @property
    def inputs(self) -> dict[str, float]:
        """The results that estimators are given.

        As in a simulation, ``lmat_cm`` is left to be read from the growth curve at ``tmat_yr``
        where there are both, so that the two agree.
        """
        inputs = {name: value for name, value in self.values.items() if name in SCALAR_INPUTS}
        if {"tmat_yr", *CURVE} <= inputs.keys():
            inputs.pop("lmat_cm", None)
        return inputs

    def status(self, name: str) -> Status:
        """Say how one result came out.

        Parameters
        ----------
        name
            The result, such as ``"linf_cm"``.
        """
        if name in self.values:
            return Status.CAUTION if self.reason(name) else Status.OK
        failure = self.fits[FIT_OF[name]].status
        return Status.NOT_CONVERGED if failure is Status.OK else failure

    def reason(self, name: str) -> str:
        """Say why a result is missing or in doubt. It is empty if neither.

        Parameters
        ----------
        name
            The result, such as ``"linf_cm"``.
        """
        doubts = [doubt for doubt, inputs in self.cautions if not inputs or name in inputs]
        return joined(self.fits[FIT_OF[name]].reason, *doubts)

    def _make_report(self) -> Report:
        return FishFits([self])._make_report()


class FishFits(Reportable, tuple[FishFit, ...]):
    """A tuple with the fits of each group, which shows them together."""

    def _make_report(self) -> Report:
        from studies.life_history.fish.report import fish_report

        return fish_report(self)
