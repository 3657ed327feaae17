"""A weighted mean of other estimators."""

from typing import Annotated

import numpy as np
from pydantic import Field

from estimators.contract import Parts, estimator
from estimators.life_history.doubts import cautions_of
from estimators.results import Estimate, joined
from opmodel.observed.observations import Observations


@estimator(
    title="Model average",
    at_age=True,
    group="Combined",
    citation="model averaging, as proposed by Siegfried and Sansó",
    valid="ages at which every member has a value",
    uses=lambda options: dict.fromkeys(options["weights"]),
)
def model_average(
    observations: Observations,
    parts: Parts,
    *,
    weights: Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1)],
) -> Estimate:
    """The weighted mean of other estimators at each age; `opmodel average` learns the weights."""
    total = np.zeros(len(observations.ages))
    reason = ""
    for name, weight in weights.items():
        result = parts[name].apply(observations)[0]
        if np.all(np.isnan(result.value)):
            return Estimate(status=result.status, reason=f"{name}: {result.reason}")
        total += weight * result.value
        reason = joined(reason, cautions_of(parts[name], result.reason))
    return Estimate(total / sum(weights.values()), reason=reason)
