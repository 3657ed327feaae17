"""Uncertainty in a stock's inputs, propagated through an estimator by Monte Carlo."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.contract import Estimator
from opmodel.core.arrays import Floats, log_sd, lognormal
from opmodel.core.names import refuse_unknown
from opmodel.observed.observations import DATA_INPUTS, SCALAR_INPUTS, Observations

DRAWS = 4000
_SIGNED_INPUTS = ("t0_yr", "temp_c")
#: If a greater share of draws than this fails, those that are left may misstate the interval.
_MOST_FAILED = 0.05
MANY_DRAWS_FAILED = "the interval leaves out over 5% of the draws of the inputs, which gave no M"


class Draws(NamedTuple):
    """Values that one stock's inputs could have, and for each set a standard normal deviate."""

    inputs: Mapping[str, Floats]
    normal: Floats

    def through(self, member: Estimator, stock: Observations) -> Floats:
        """Give an estimator's value in each draw, with a row for each draw."""
        value = member.apply(stock.with_inputs(**self.inputs)).value
        return np.broadcast_to(value, (len(self.normal), *value.shape[1:]))

    def prediction_errors(self, member: Estimator) -> Floats:
        """Give each draw a factor for an estimator's published error, or NaN if it has none."""
        return np.exp((member.log_sd or np.nan) * self.normal)

    def intervals(self, member: Estimator, stock: Observations) -> dict[str, Floats]:
        """Give an estimator's intervals, in the form that `propagate` returns."""
        value = self.through(member, stock)
        return intervals(value, (value.T * self.prediction_errors(member)).T)


def takes_records(member: Estimator) -> bool:
    """Say whether an estimator uses data, such as fish, that draws of the inputs leave alone."""
    return any(name in DATA_INPUTS for name in member.inputs)


def draw_inputs(
    stock: Observations,
    sds: Mapping[str, float],
    joint: Mapping[str, Floats] | None = None,
    draws: int = DRAWS,
    seed: int = 1,
) -> Draws:
    """Draw one stock's inputs. The arguments are those of `propagate`."""
    refuse_unknown("input", [*sds, *(joint or {})], SCALAR_INPUTS)
    drawn = {name: np.asarray(values, dtype=float) for name, values in (joint or {}).items()}
    lengths = {len(values) for values in drawn.values()} or {draws}
    if len(lengths) > 1:
        raise ValueError("joint draws need the same number of values for every input")
    count = lengths.pop()
    rng = np.random.default_rng(seed)
    normal = dict(zip(SCALAR_INPUTS, rng.standard_normal((len(SCALAR_INPUTS), count)), strict=True))
    for name, sd in sds.items():
        given = stock[name][0]
        centre = drawn.get(name, given)
        if name in _SIGNED_INPUTS or given == 0:
            drawn[name] = centre + sd * normal[name]
        else:
            drawn[name] = centre * lognormal(normal[name], log_sd(sd / given))
    return Draws(drawn, rng.standard_normal(count))


def propagate(
    member: Estimator,
    stock: Observations,
    sds: Mapping[str, float],
    draws: int = DRAWS,
    seed: int = 1,
    joint: Mapping[str, Floats] | None = None,
) -> dict[str, Floats]:
    """Carry errors in one stock's inputs through an estimator, by Monte Carlo.

    Each input in ``sds`` is drawn independently with its given value as the mean: lognormally, or
    normally for ``t0_yr`` and ``temp_c``.

    Parameters
    ----------
    member
        The estimator.
    stock
        The inputs of one stock.
    sds
        The standard deviation of each uncertain input, by name, in the input's own units.
    draws
        How many sets of inputs to draw, unless ``joint`` has them.
    seed
        The seed of the draws.
    joint
        Draws of some inputs that were made together, such as those of a growth fit, by name. An
        error in ``sds`` for one of these inputs is added to its draws.

    Returns
    -------
    dict
        ``input_lower`` and ``input_upper`` (95%, input error alone); ``total_lower`` and
        ``total_upper`` (with the published prediction error too, if any); and ``draws_failed``,
        the share of draws that left the valid range.
    """
    return draw_inputs(stock, sds, joint, draws, seed).intervals(member, stock)


def intervals(from_inputs: Floats, with_prediction: Floats) -> dict[str, Floats]:
    """Summarise draws of M, a draw a row, in the form that `propagate` returns."""
    result = {"draws_failed": np.isnan(from_inputs).mean(axis=0)}
    for name, sample in (("input", from_inputs), ("total", with_prediction)):
        blank = np.asarray(np.isnan(sample).all(axis=0))
        limits = np.nanquantile(np.where(blank, 0, sample), (0.025, 0.975), axis=0)
        result[f"{name}_lower"], result[f"{name}_upper"] = np.where(blank, np.nan, limits)
    return result


def check_failed_draws(share_failed: float) -> str:
    """Give the reason to doubt an interval from which this share of draws is missing, if any."""
    return MANY_DRAWS_FAILED if share_failed > _MOST_FAILED else ""
