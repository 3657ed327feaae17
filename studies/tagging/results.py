"""What each tag model gives for a group of rows: its headline numbers, and its tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.results import USABLE, Estimate, Status, Verdict, joined
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.tag_types import SheddingFit, fit_shedding, reward_reporting
from estimators.tagging.goodness_of_fit import Bootstrap, FitCheck
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.posterior import Posterior
from estimators.tagging.random_effects.fit import RandomEffectsFit
from opmodel.core.arrays import Ints
from opmodel.tagging.records.returns import TagReturns
from opmodel.tagging.records.tags import TagData
from studies.output.report import Report, Reportable
from studies.tagging.goodness_of_fit import check_headline


class _GroupResult(Reportable):
    """One group's result. Its fields are in a base of their own, as a named tuple requires."""

    fit: Any

    @property
    def check(self) -> FitCheck | None:
        """The check of goodness of fit, if the fit converged."""
        return self.fit.check if self.fit and self.fit.converged else None

    def _make_report(self) -> Report:
        return TagResults[Any]([self])._make_report()


class _TagFields(NamedTuple):
    labels: Mapping[str, str]
    figures: dict[str, Any]
    fit: TagFit | None = None
    posterior: Posterior | None = None
    bootstrap: Bootstrap | None = None


class TagResult(_GroupResult, _TagFields):
    """The multi-state model's result for one group of rows, as a named tuple.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``. Without ``by`` there are none.
    figures
        ``M``, its interval, ``status``, ``reason`` and the rest, as ``opmodel fit-tags`` prints.
    fit, posterior
        The `TagFit`, unless none could be made, and any draws from its posterior.
    bootstrap
        The parametric bootstrap, if one was asked for and the fit converged.
    """

    fit: TagFit | None


class _CohortFields(NamedTuple):
    labels: Mapping[str, str]
    figures: dict[str, Any]
    fit: CohortFit | None = None
    bootstrap: Bootstrap | None = None


class CohortResult(_GroupResult, _CohortFields):
    """The cohort model's result for one group of rows, as a named tuple.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``. Without ``by`` there are none.
    figures
        ``M``, its interval, ``status``, ``reason`` and the rest, as ``opmodel fit-tags`` prints.
        If the data give only Z, ``M`` is NaN and there is ``Z``.
    fit
        The `CohortFit`, with every rate, unless none could be made.
    bootstrap
        The parametric bootstrap, if one was asked for and the fit converged.
    """

    fit: CohortFit | None


class SimpleFit(NamedTuple):
    """What a simple estimator was given, and how well it fits."""

    data: TagData
    model: TagModel
    check: FitCheck


class SimpleResult(NamedTuple):
    """One simple estimator's result for one group of rows. One that failed has no ``fit``."""

    labels: Mapping[str, str]
    figures: dict[str, Any]
    fit: SimpleFit | None = None
    bootstrap: Bootstrap | None = None

    @property
    def check(self) -> FitCheck | None:
        """The check of goodness of fit, if there is an estimate."""
        return self.fit.check if self.fit else None


Result = TagResult | CohortResult | SimpleResult
OneModel = TypeVar("OneModel", bound=Result)


class TagResults(Reportable, list[OneModel]):
    """A list with the result of each group, which shows them together."""

    def _make_report(self) -> Report:
        from studies.tagging.report import tag_report

        return tag_report(self)


def failed_headline(method: str, verdict: Verdict) -> dict[str, Any]:
    """Give the first of a model's headline numbers, for data that could not be fitted."""
    others = ["M_se"] if method == "cohort" else _MULTISTATE_ERRORS
    blanks = dict.fromkeys(["M", "M_lower", "M_upper", *others], np.nan)
    outcome = {"converged": False, "status": verdict.status.words, "reason": verdict.reason}
    return {"method": method, **blanks, **outcome}


def simple_headline(
    estimator: Estimator, estimate: Estimate, check: FitCheck | None, bootstrap: Bootstrap | None
) -> dict[str, Any]:
    """Gather a simple estimator's numbers by name. ``of`` says whether they are of M or Z."""
    return {
        "estimator": estimator.id,
        "of": estimator.estimates,
        "estimate": float(estimate.value),
        **{name: float(getattr(estimate, name)) for name in ("se", "lower", "upper")},
        "status": estimate.status.words,
        "reason": estimate.reason,
        **check_headline(check, bootstrap),
    }


# The multi-state model.

_MULTISTATE_ERRORS = ["M_wald_lower", "M_wald_upper", "log_M_se", "objective"]


def multistate_headline(
    fit: TagFit, posterior: Posterior | None = None, bootstrap: Bootstrap | None = None
) -> dict[str, Any]:
    """Gather a fit's main numbers by name. ``M_lower`` to ``M_upper`` is the profile interval."""
    cautions = [extra.caution for extra in (posterior, bootstrap) if extra]
    status, reason = fit.profile_verdict.doubting(*cautions)
    lower, upper = fit.profile_interval
    wald_lower, wald_upper = fit.wald_interval
    headline = {
        "method": fit.method,
        "M": fit.m,
        "M_lower": lower,
        "M_upper": upper,
        "M_wald_lower": wald_lower,
        "M_wald_upper": wald_upper,
        "log_M_se": fit.log_m_se,
        "objective": fit.objective,
        "converged": fit.converged,
        "status": status.words,
        "reason": reason,
        "recoveries": round(fit.data.recoveries.sum()),
        "recoveries_unexplained": round(sum(item.recoveries for item in fit.unexplained)),
        "parameters": fit.surface.size,
        "dispersion": fit.parameters.dispersion,
        "largest_gradient": float(np.abs(fit.minimum.gradient).max()),
        "hessian_positive_definite": fit.minimum.positive_definite,
        "starts": len(fit.start_objectives),
        "starts_agreeing": fit.starts_agreeing,
        **fit.diagnostics,
    }
    if isinstance(fit, RandomEffectsFit) and fit.test_covariance.any():
        headline["log_M_se_from_tests"] = fit.log_m_se_from_tests
    if posterior:
        headline["posterior_M"] = posterior.median
        headline["posterior_M_lower"], headline["posterior_M_upper"] = posterior.interval
        headline |= {name: value for name, value in vars(posterior).items() if name != "m"}
    return headline | check_headline(fit.check if fit.converged else None, bootstrap)


def multistate_tables(fit: TagFit) -> dict[str, pd.DataFrame]:
    """Give a fit's tidy tables by name. Only the stepwise method has those of a path."""
    tables = {
        "by_step": _multistate_by_step(fit),
        "movement": _movement(fit),
        "residuals": _multistate_residuals(fit),
    }
    if isinstance(fit, RandomEffectsFit):
        tables["by_step"]["F_per_step_se"] = fit.standard_errors.f.ravel()
        tables["by_step"]["cohort_effect"] = fit.cohort_effects.ravel()
        tables["movement"]["share_se"] = fit.standard_errors.movement.ravel()
    if fit.path:
        tables["path_efficiency"] = _path_efficiency(fit)
    return tables | short_tables(fit)


def short_tables(fit: TagFit) -> dict[str, pd.DataFrame]:
    """Give those of the `multistate_tables` that are short enough to print, and quick to make."""
    return {"unexplained": _unexplained(fit)} | ({"path": _path(fit)} if fit.path else {})


def _multistate_by_step(fit: TagFit) -> pd.DataFrame:
    """Tabulate F, efficiency and recoveries for every step and region."""
    step, region = np.nonzero(np.ones_like(fit.data.effort))
    values = {
        "F_per_step": fit.f[step, region],
        "tested_efficiency": fit.tested[step, region],
        "efficiency": fit.parameters.efficiency[step, region],
        "observed": fit.data.recoveries.sum(axis=(0, 1))[step, region],
        "predicted": fit.expected.sum(axis=(0, 1))[step, region],
    }
    return pd.DataFrame(fit.data.places(step, region) | values)


def _movement(fit: TagFit) -> pd.DataFrame:
    """Tabulate the share that moves between each pair of regions, in each step with movement."""
    shares, regions = fit.parameters.movement, np.array(fit.data.regions)
    matrix, origin, destination = np.indices(shares.shape).reshape(3, -1)
    columns = {
        "step": np.array(fit.surface.movement_steps, dtype=int)[matrix],
        "from": regions[origin],
        "to": regions[destination],
        "share": shares.ravel(),
    }
    return pd.DataFrame(columns)


def _multistate_residuals(fit: TagFit) -> pd.DataFrame:
    """Tabulate each release's recoveries, wherever the fit expects any."""
    cells = np.nonzero(fit.expected)
    release_step, release_region, step, region = cells
    released = fit.data.places(release_step, release_region, "release_")
    values = {
        "observed": fit.data.recoveries[cells],
        "predicted": fit.expected[cells],
        "pearson_residual": fit.residuals[cells],
    }
    return pd.DataFrame(released | fit.data.places(step, region) | values)


def _unexplained(fit: TagFit) -> pd.DataFrame:
    """Tabulate the recoveries that have an expectation of zero, with the cause."""
    step = np.array([item.step for item in fit.unexplained], dtype=int)
    region = np.array([item.region for item in fit.unexplained], dtype=int)
    values = {
        "recoveries": [round(item.recoveries) for item in fit.unexplained],
        "cause": [item.cause for item in fit.unexplained],
    }
    return pd.DataFrame(fit.data.places(step, region) | values)


def _path(fit: TagFit) -> pd.DataFrame:
    """Tabulate M and the objective at each step of the stepwise method."""
    columns = {
        "step": np.arange(len(fit.path)),
        "M": [point.m for point in fit.path],
        "objective": [point.objective for point in fit.path],
    }
    return pd.DataFrame(columns)


def _path_efficiency(fit: TagFit) -> pd.DataFrame:
    """Tabulate the efficiencies at each step of the stepwise method, where tags can be found."""
    efficiency = np.array([point.efficiency for point in fit.path])
    path_step, step, region = np.nonzero(efficiency * fit.surface.watched)
    values = {"efficiency": efficiency[path_step, step, region]}
    return pd.DataFrame({"path_step": path_step} | fit.data.places(step, region) | values)


# The cohort model.

_ENDINGS = ("", "_lower", "_upper", "_se")
_NEEDS_RATE = (
    "these data give Z but not M. M needs the reporting rate, the share of caught tags that are "
    "reported: give a table named efficiency, high-reward tags or `reporting`"
)
_NEEDS_RELEASES = (
    "recaptures alone give Z but not M. M needs the numbers released, and the share of caught "
    "tags that are reported"
)
_M_OF_ZERO = (
    "an M of 0 means that fishing and lost tags explain all the decline in returns: the reporting "
    "rate or tag survival may be too low, or the returns too few for so many rates"
)


def cohort_headline(
    fit: CohortFit, bootstrap: Bootstrap | None = None, z_caution: str = ""
) -> dict[str, Any]:
    """Gather a fit's main numbers by name.

    If the data give only Z, the status is "missing input", and ``z_caution`` joins the reason.
    """
    data = fit.data
    status, reason = fit.verdict.doubting(bootstrap.caution if bootstrap else "")
    estimate = (fit.m, fit.m_lower, fit.m_upper, fit.m_se)
    if fit.quantity == "Z":
        needs = _NEEDS_RELEASES if data.released is None else _NEEDS_RATE
        if fit.converged:
            status, reason = Status.MISSING_INPUT, joined(needs, z_caution, reason)
        else:
            reason = joined(reason, needs)
    elif any(rate.at_bound and rate.value < 1 for rate in fit.m_by_class):
        reason = joined(reason, _M_OF_ZERO)
    headline: dict[str, Any] = {"method": "cohort", **{f"M{ending}": np.nan for ending in _ENDINGS}}
    headline |= {fit.quantity + end: value for end, value in zip(_ENDINGS, estimate, strict=True)}
    headline |= {"converged": fit.converged, "status": status.words, "reason": reason}
    if len(fit.m_by_class) > 1:
        headline["classes"] = [class_name(rate) for rate in fit.m_by_class]
        for ending, field in zip(_ENDINGS, ("value", "lower", "upper", "se"), strict=True):
            headline[f"M_by_class{ending}"] = [getattr(rate, field) for rate in fit.m_by_class]
    headline |= {
        "log_likelihood": fit.log_likelihood,
        "parameters": fit.parameters,
        "released": np.nan if data.released is None else float(data.released.sum()),
        "recoveries": round(data.returned.sum()),
        "recoveries_unexplained": round(fit.recoveries_unexplained),
        "starts": fit.starts,
        "starts_agreeing": fit.starts_agreeing,
    }
    headline |= check_headline(fit.check if fit.converged else None, bootstrap)
    return headline | _from_double_tags(fit) | _from_rewards(data)


def class_name(rate: Rate) -> str:
    """Name the class and the period of a rate."""
    return ", ".join(filter(None, (rate.size_class, rate.period)))


def flattened(headline: dict[str, Any]) -> dict[str, Any]:
    """Give each class's M columns of its own, such as ``M_lower (under 40 cm)``, for one row."""
    row = {name: value for name, value in headline.items() if not isinstance(value, list)}
    for at, name in enumerate(headline.get("classes", ())):
        row |= {f"M{ending} ({name})": headline[f"M_by_class{ending}"][at] for ending in _ENDINGS}
    return row


def shedding_alone(fit: CohortFit) -> SheddingFit | None:
    """Fit shedding to the double tags alone, if any came back with their tags counted."""
    kept = fit.model.kept_at_first
    try:
        return fit_shedding(fit.data, kept if isinstance(kept, float) else None)
    except ValueError:
        return None


def _from_double_tags(fit: CohortFit) -> dict[str, Any]:
    alone = shedding_alone(fit)
    if alone is None:
        return {}
    rate = alone.shedding_per_yr if alone.status in USABLE else Rate("")
    return {
        "double_tags_returned": round(alone.fish),
        "double_tags_with_two": round(alone.with_two),
        "kept_at_first": alone.kept_at_first.value if alone.status in USABLE else np.nan,
        "shedding_per_yr": rate.value,
        "shedding_lower": rate.lower,
        "shedding_upper": rate.upper,
        "shedding_se": rate.se,
        "shedding_log_likelihood": alone.log_likelihood,
        "shedding_status": alone.status.words,
        "shedding_reason": alone.reason,
    }


def _from_rewards(data: TagReturns) -> dict[str, Any]:
    try:
        rate = reward_reporting(data)
    except ValueError:
        return {}
    return {"reward_reporting": rate.value, "reward_reporting_se": rate.se}


def rate_tables(fit: CohortFit) -> dict[str, pd.DataFrame]:
    """Give the tables of M (or Z), of F and of any other rates, by name."""
    first = "natural_mortality" if fit.quantity == "M" else "total_mortality"
    rates = {first: fit.m_by_class, "fishing_mortality": fit.f, "other_rates": fit.others}
    return {name: _rate_table(rows) for name, rows in rates.items() if rows}


def _rate_table(rates: Sequence[Rate]) -> pd.DataFrame:
    labels = ["name", "size_class", "period", "fleet", "fate", "mixing_step"]
    table = pd.DataFrame(rates)[[*labels, "value", "lower", "upper", "se", "at_bound"]]
    return table.rename(columns={"name": "rate", "size_class": "class", "value": "estimate"})


def cohort_tables(fit: CohortFit) -> dict[str, pd.DataFrame]:
    """Give a fit's tidy tables by name."""
    return rate_tables(fit) | {"by_step": _cohort_by_step(fit), "residuals": _cohort_residuals(fit)}


def _cohort_by_step(fit: CohortFit) -> pd.DataFrame:
    """Tabulate the recoveries of every step, fleet and fate."""
    observed, expected = fit.observed.sum(axis=0), fit.expected.sum(axis=0)
    step, fleet, fate = np.indices(observed.shape).reshape(3, -1)
    counts = {"observed": observed.ravel(), "predicted": expected.ravel()}
    return pd.DataFrame(_when(fit.data, step) | _fleet_and_fate(fit.data, fleet, fate) | counts)


def _cohort_residuals(fit: CohortFit) -> pd.DataFrame:
    """Tabulate the recoveries of each step's releases, wherever any were seen or expected."""
    data = fit.data
    starts, position = np.unique(data.release_step, return_inverse=True)
    observed, expected = np.zeros((2, len(starts), *fit.expected.shape[1:]))
    np.add.at(observed, position, fit.observed)
    np.add.at(expected, position, fit.expected)
    cells = np.nonzero(observed + expected)
    start, step, fleet, fate = cells
    seen, mean = observed[cells], expected[cells]
    counts = {"observed": seen, "predicted": mean}
    counts["pearson_residual"] = (seen - mean) / np.sqrt(np.where(mean > 0, mean, np.nan))
    places = _when(data, starts[start], "release_") | _when(data, step)
    return pd.DataFrame(places | _fleet_and_fate(data, fleet, fate) | counts)


def _when(data: TagReturns, step: Ints, prefix: str = "") -> dict[str, Any]:
    columns = {f"{prefix}year": data.year[step]}
    if data.steps_per_year > 1:
        columns[prefix + data.step_name] = data.season[step] + 1
    return columns


def _fleet_and_fate(data: TagReturns, fleet: Ints, fate: Ints) -> dict[str, Any]:
    return {"fleet": np.array(data.fleets)[fleet], "fate": np.array(data.fates)[fate]}
