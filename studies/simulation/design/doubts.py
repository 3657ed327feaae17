"""Signs that a scenario, though it can be run, is not the stock that its author meant."""

from collections.abc import Iterator

import numpy as np

from opmodel.ages.sampler import known_inputs
from opmodel.observed.observations import Observations
from opmodel.scenario import Scenario
from opmodel.stock.biology import Season
from opmodel.stock.stock import Stock
from studies.io.units import suspicions

#: A stock is too short-lived for its step if under this share lives through two.
_RARE = 0.01
#: The first step's M is too far above its mean through that step if it adds this much hazard.
_EXCESS = 1.0
_STEPS = "stock.steps_per_year"


def doubts_about(stock: Stock) -> Iterator[str]:
    """Yield each reason to doubt a stock's units, or that its step suits it."""
    for sign in suspicions(Observations((), 0.0, **known_inputs(stock))):
        yield f"in the stock's life history, {sign.reason}"
    steps = stock.steps
    model = "a yearly step" if steps == 1 else f"{steps} steps a year"
    unit, finer = ("year", "= 12") if steps == 1 else ("step", "higher")
    ages = stock.recruitment.age + np.arange(2.0) / steps
    m = stock.natural_mortality(ages)[-1]
    through_the_step = ages[0] - stock.time_of_year + (np.arange(12) + 0.5) / 12 / steps
    as_it_grows = stock.natural_mortality(through_the_step)[-1].mean()
    if m[0] > max(as_it_grows + _EXCESS * steps, 1.5 * as_it_grows):
        size = float(stock.conditions(ages).length_cm[0])
        yield (
            f"the model has {model}, so fish of age {ages[0]:g} stay {size:.3g} cm long for a "
            f"whole {unit} and die at {m[0]:.3g} a year, where growing fish would average "
            f'{as_it_grows:.3g}; try stock.steps_per_year {finer}, or stock.timing = "middle"'
        )
    elif np.exp(-m.sum() / steps) < _RARE:
        yield (
            f"the model has {model}, but under {_RARE:.0%} of these fish live two {unit}s, so "
            f"samples hold too few ages to fit; try stock.steps_per_year {finer}"
        )


def idle_settings(scenario: Scenario) -> set[str]:
    """Say which of a scenario's settings can have no effect, for want of another."""
    stock, sampling, tagging = scenario.stock, scenario.sampling, scenario.tagging
    has_steps = stock.steps > 1
    # Each setting: whether it is used, whether what it needs is there, and what that is.
    needs: dict[str, tuple[object, object, str]] = {
        "sampling.effort_cv": (sampling.effort_cv, sampling.survey_years, "sampling.survey_years"),
        "sampling.temp_sd_c": (sampling.temp_sd_c, stock.temp_c is not None, "stock.temp_c"),
        "sampling.gsi_cv": (sampling.gsi_cv, stock.gsi, "stock.gsi"),
        "stock.recruitment.autocorrelation": (
            stock.recruitment.autocorrelation,
            stock.recruitment.sd,
            "stock.recruitment.sd",
        ),
        "stock.recruitment.season": (stock.recruitment.season != Season(), has_steps, _STEPS),
        "stock.growth.seasonal_amplitude": (stock.growth.seasonal_amplitude, has_steps, _STEPS),
        "sampling.time_of_year": (sampling.time_of_year, has_steps, _STEPS),
    }
    if tagging:
        departures = tagging.departures
        needs["tagging.dispersion"] = (
            "dispersion" in tagging.model_fields_set,
            tagging.noise != "exact",
            'tagging.noise = "negative_binomial"',
        )
        needs["tagging.departures.efficiency_shared"] = (
            departures.efficiency_shared,
            departures.efficiency_logit_sd,
            "efficiency_logit_sd",
        )
        needs["tagging.departures.late_recovery_delay_steps"] = (
            "late_recovery_delay_steps" in departures.model_fields_set,
            departures.late_recovery_share,
            "late_recovery_share",
        )
    return {
        f"{key} has no effect without {other}"
        for key, (used, possible, other) in needs.items()
        if used and not possible
    }
