"""The catch-at-age model as an estimator of M: a constant, or the scale of a schedule."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from estimators.assessment.fit import fit_assessment
from estimators.assessment.model import DEFAULT_MODEL, AssessmentModel
from estimators.contract import Estimator, Parts, family
from estimators.life_history.checks import cautions_of
from estimators.life_history.priors import prior_log_sd
from estimators.results import Z95, Estimate, joined, multiplied, out_of_range
from opmodel.assessment.records import AssessmentData
from opmodel.observed.observations import Observations


def _leaves_m_alone(model: AssessmentModel) -> AssessmentModel:
    if model.m != "estimate" or model.m_shape != "data":
        raise ValueError("m and m_shape are set by the estimator")
    return model


Model = Annotated[AssessmentModel, AfterValidator(_leaves_m_alone)]
PriorSd = Annotated[float, Field(gt=0)] | None
Starts = Annotated[int, Field(ge=1, le=100)]
Interval = Literal["profile", "se"]

assessment_method = family(
    group="Assessment",
    citation="after Legault and Restrepo (1998)",
    slow=True,
    removes_fishing=True,
    uses=lambda options: {options.get("schedule"): True, options["prior"]: False},
)


@assessment_method(title="Assessment, constant M")
def assessment_m(
    assessment: AssessmentData,
    observations: Observations,
    parts: Parts,
    *,
    prior: str | None = None,
    prior_sd: PriorSd = None,
    model: Model = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
) -> Estimate:
    """One M for all ages, estimated inside a catch-at-age assessment. A constant estimator, if
    named as the prior, gives a lognormal prior its median and, unless prior_sd does, its log SD.
    """
    source = parts[prior] if prior else None
    constant = model.changed(m_shape="constant")
    return _estimate_m(assessment, constant, observations, source, prior_sd, starts, interval)


@assessment_method(
    title="Assessment, scaled schedule", at_age=True, valid="the assessed ages and older"
)
def assessment_m_at_age(
    assessment: AssessmentData,
    observations: Observations,
    parts: Parts,
    *,
    schedule: str = "lorenzen_1996",
    prior: str | None = None,
    prior_sd: PriorSd = None,
    model: Model = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
) -> Estimate:
    """A schedule whose scale is estimated inside a catch-at-age assessment. A prior is on its mean
    over the ages asked for, and ages past the plus group have that group's M.
    """
    shape = parts[schedule].apply(observations.at_ages(assessment.age))[0]
    if not np.isfinite(shape.value).all():
        return out_of_range(f"{schedule} does not cover the assessed ages: {shape.reason}")
    wanted = observations.ages
    first = int(max(wanted[0], assessment.age[0]))
    m_ages = model.m_ages or (first, max(first, int(wanted[-1])))
    shaped = model.changed(m_shape=shape.value, m_ages=m_ages)
    source = parts[prior] if prior else None
    level = _estimate_m(assessment, shaped, observations, source, prior_sd, starts, interval)
    if not level.ok:
        return level
    relative = np.interp(wanted, assessment.age, shaped.shape(assessment)[-1], left=np.nan)
    reason = joined(level.reason, cautions_of(parts[schedule], shape.reason))
    return replace(multiplied(level, relative), reason=reason)


def _estimate_m(
    data: AssessmentData,
    model: AssessmentModel,
    observations: Observations,
    prior: Estimator | None,
    prior_sd: float | None,
    starts: int,
    interval: Interval,
) -> Estimate:
    """The model's M, with the prior that an estimator gives, if there is one."""
    doubt = ""
    if prior is not None:
        belief = prior.apply(observations)[0]
        if not belief.ok:
            return Estimate(status=belief.status, reason=f"the prior failed: {belief.reason}")
        log_sd, doubt = prior_sd or _log_sd(prior, belief), belief.reason
        model = model.changed(prior_median=float(belief.value), prior_sd=log_sd)
    elif prior_sd is not None:
        raise ValueError("prior_sd has no effect without a prior")
    fit = fit_assessment(data, model, starts=starts)
    if not fit.converged:
        return Estimate(status=fit.verdict.status, reason=fit.verdict.reason)
    limits = fit.m * np.exp(np.array([-Z95, Z95]) * fit.log_m_se)
    reason = joined(fit.verdict.reason, doubt)
    if interval == "profile":
        lost = np.isnan(fit.profile_interval)
        limits = np.where(lost, limits, fit.profile_interval)
        if lost.any():
            reason = joined(reason, "the profile failed, so a limit is from the standard error")
    return Estimate(fit.m, fit.m * fit.log_m_se, limits[0], limits[1], reason=reason)


def _log_sd(prior: Estimator, belief: Estimate) -> float:
    """The log SD of an estimate as a prior: from its own interval, or else its formula's error."""
    if 0 < belief.lower < belief.upper < np.inf:
        return float(np.log(belief.upper / belief.lower) / (2 * Z95))
    if belief.se > 0:
        return float(belief.se / belief.value)
    log_sd = prior_log_sd(prior)
    if log_sd is None:
        raise ValueError(f"{prior.id} has no interval and no known log SD, so give prior_sd")
    return log_sd
