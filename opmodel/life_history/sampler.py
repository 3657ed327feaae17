"""The inputs that are not fitted to fish: temperature, reproductive effort and energy."""

from collections.abc import Collection
from typing import Any

import numpy as np

from opmodel.core.arrays import log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler, Sampling


class EnvironmentSampler(Sampler[Sampling]):
    """The stock's own values, with any error that the design gives them."""

    section = "sampling"

    def lacks(self) -> dict[str, str]:
        optional = ("temp_c", "gsi", "body_mass_kj")
        return {name: f"stock.{name}" for name in optional if getattr(self.stock, name) is None}

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        stock, design = self.stock, self.design
        draws = np.zeros((len(streams), 2))
        if (design.temp_sd_c or design.gsi_cv) and not design.known_parameters:
            draws = streams.normal("environment", 2)
        inputs: dict[str, Any] = {
            "dry_fraction": stock.dry_fraction,
            "body_mass_kj": stock.body_mass_kj,
        }
        if stock.temp_c is not None:
            inputs["temp_c"] = stock.temp_c + design.temp_sd_c * draws[:, 0]
        if stock.gsi is not None:
            gsi_cv = 0.0 if design.known_parameters else design.gsi_cv
            inputs["gsi"] = stock.gsi * lognormal(draws[:, 1], log_sd(gsi_cv))
        return Sample(inputs)
