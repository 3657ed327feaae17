"""A tag fit as a summary and as tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import USABLE, Status, joined
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.tag_types import SheddingFit, fit_shedding, reward_reporting
from estimators.tagging.goodness_of_fit import Bootstrap
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.multistate.posterior import Posterior
from estimators.tagging.random_effects.fit import RandomEffectsFit
from opmodel.core.arrays import Ints
from opmodel.tagging.records.returns import TagReturns
from studies.output.display import TextTable, folded
from studies.tagging.goodness_of_fit import check_headline, check_rows, check_tables

_LABELS = {
    "cohort_sd": "Log SD of cohort effects",
    "f_sd": "Log SD of fishing effects",
    "first_step_f_ratio": "F in the step of release, over the rest",
    "log_M_se_from_tests": "SE of log M from the plant tests alone",
    "r_hat": "R-hat of M",
    "worst_r_hat": "Worst R-hat of any parameter",
    "ess_bulk": "Effective sample size of M, bulk",
    "ess_tail": "Effective sample size of M, tail",
    "ks_statistic": "Kolmogorov-Smirnov statistic",
    "ks_p_value": "Kolmogorov-Smirnov p",
}


def multistate_headline(
    fit: TagFit, posterior: Posterior | None = None, bootstrap: Bootstrap | None = None
) -> dict[str, Any]:
    """Gather a fit's main figures by name. ``M_lower`` to ``M_upper`` is the profile interval."""
    cautions = [extra.caution for extra in (posterior, bootstrap) if extra]
    status, reason = fit.profile_verdict.doubting(*cautions)
    lower, upper = fit.profile_interval
    wald_lower, wald_upper = fit.wald_interval
    found = {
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
        found["log_M_se_from_tests"] = fit.log_m_se_from_tests
    if posterior:
        found["posterior_M"] = posterior.median
        found["posterior_M_lower"], found["posterior_M_upper"] = posterior.interval
        found |= {name: value for name, value in vars(posterior).items() if name != "m"}
    return found | check_headline(fit.check if fit.converged else None, bootstrap)


def no_multistate_fit(method: str, status: Status, reason: str) -> dict[str, Any]:
    """The first of the `headline` figures, for data that could not be fitted."""
    names = ("M", "M_lower", "M_upper", "M_wald_lower", "M_wald_upper", "log_M_se", "objective")
    verdict = {"converged": False, "status": status.words, "reason": reason}
    return {"method": method, **dict.fromkeys(names, np.nan), **verdict}


def model_title(method: str) -> str:
    """Name the model and the method, to head a table."""
    how = "random effects" if method == "random-effects" else f"{method} efficiency"
    return f"Multi-state tag model, {how}"


def summary_table(found: Mapping[str, Any]) -> TextTable:
    """Lay out the headline figures for reading: the chief ones first, then all the rest."""
    left = dict(found)

    def interval(prefix: str) -> str:
        lower, upper = left.pop(f"{prefix}_lower"), left.pop(f"{prefix}_upper")
        return f"{lower:.4f} to {upper:.4f}"

    status, reason = left.pop("status"), left.pop("reason")
    rows = [
        ["M per year", f"{left.pop('M'):.4f}"],
        ["Status", status],
        ["95% profile interval", interval("M")],
        ["95% Wald interval", interval("M_wald")],
        ["SE of log M", f"{left.pop('log_M_se'):.4f}"],
        ["Objective", f"{left.pop('objective'):.3f}"],
        ["Converged", "yes" if left.pop("converged") else f"NO, {status}"],
        ["Starts at the best optimum", f"{left.pop('starts_agreeing')} of {left.pop('starts')}"],
    ]
    rows += check_rows(left)
    if "posterior_M" in left:
        rows.append(["Posterior median", f"{left.pop('posterior_M'):.4f}"])
        rows.append(["95% credible interval", interval("posterior_M")])
    title = model_title(left.pop("method"))
    for name, value in left.items():
        text = f"{value:.4g}" if isinstance(value, float) else str(value).lower()
        rows.append([_LABELS.get(name, name.replace("_", " ").capitalize()), text])
    for at, line in enumerate(folded(reason)):
        rows.insert(2 + at, ["" if at else "Reason", line])
    return TextTable(title, ["Quantity", "Value"], rows, left=(0, 1))


def multistate_tables(fit: TagFit) -> dict[str, pd.DataFrame]:
    """Give a fit's tidy tables by name. Those of the path and of the check are not always there."""
    found = {"by_step": _by_step(fit), "movement": _movement(fit), "residuals": _residuals(fit)}
    if isinstance(fit, RandomEffectsFit):
        found["by_step"]["F_per_step_se"] = fit.standard_errors.f.ravel()
        found["by_step"]["cohort_effect"] = fit.cohort_effects.ravel()
        found["movement"]["share_se"] = fit.standard_errors.movement.ravel()
    if fit.path:
        found["path_efficiency"] = _path_efficiency(fit)
    return found | brief_tables(fit)


def brief_tables(fit: TagFit) -> dict[str, pd.DataFrame]:
    """Give those of the `tables` that are short enough to print, and take no time to work out."""
    found = {"unexplained": _unexplained(fit)}
    if fit.path:
        found["path"] = _path(fit)
    return found | (check_tables(fit.check) if fit.converged else {})


def _by_step(fit: TagFit) -> pd.DataFrame:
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


def _residuals(fit: TagFit) -> pd.DataFrame:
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


# A fit of the cohort model as headline figures and as tidy tables.

_ENDINGS = ("", "_lower", "_upper", "_se")
_NEEDS_RATE = (
    "these data give Z but not M. M needs the share of caught tags that are reported: give "
    "--reporting, a table named efficiency, or high-reward tags"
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
    """Gather a fit's main figures by name.

    If the data give only Z, M is missing input, and ``z_caution`` joins the reason.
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
    found: dict[str, Any] = {"method": "cohort", **{f"M{ending}": np.nan for ending in _ENDINGS}}
    found |= {fit.quantity + end: value for end, value in zip(_ENDINGS, estimate, strict=True)}
    found |= {"converged": fit.converged, "status": status.words, "reason": reason}
    if len(fit.m_by_class) > 1:
        found["classes"] = [class_name(rate) for rate in fit.m_by_class]
        for ending, field in zip(_ENDINGS, ("value", "lower", "upper", "se"), strict=True):
            found[f"M_by_class{ending}"] = [getattr(rate, field) for rate in fit.m_by_class]
    found |= {
        "log_likelihood": fit.log_likelihood,
        "parameters": fit.parameters,
        "released": np.nan if data.released is None else float(data.released.sum()),
        "recoveries": round(data.returned.sum()),
        "recoveries_unexplained": round(fit.recoveries_unexplained),
        "starts": fit.starts,
        "starts_agreeing": fit.starts_agreeing,
    }
    found |= check_headline(fit.check if fit.converged else None, bootstrap)
    return found | _from_double_tags(fit) | _from_rewards(data)


def no_cohort_fit(status: Status, reason: str) -> dict[str, Any]:
    """The first of the `headline` figures, for data that could not be fitted."""
    verdict = {"converged": False, "status": status.words, "reason": reason}
    return {"method": "cohort", **{f"M{ending}": np.nan for ending in _ENDINGS}, **verdict}


def class_name(rate: Rate) -> str:
    """Name the class and the period of a rate."""
    return ", ".join(filter(None, (rate.size_class, rate.period)))


def flattened(figures: dict[str, Any]) -> dict[str, Any]:
    """Give each class's M columns of its own, such as ``M_lower (under 40 cm)``, for one row."""
    row = {name: value for name, value in figures.items() if not isinstance(value, list)}
    for at, name in enumerate(figures.get("classes", ())):
        row |= {f"M{ending} ({name})": figures[f"M_by_class{ending}"][at] for ending in _ENDINGS}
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
    return {name: _rate_table(own) for name, own in rates.items() if own}


def _rate_table(rates: Sequence[Rate]) -> pd.DataFrame:
    labels = ["name", "size_class", "period", "fleet", "fate", "mixing_step"]
    table = pd.DataFrame(rates)[[*labels, "value", "lower", "upper", "se", "at_bound"]]
    return table.rename(columns={"name": "rate", "size_class": "class", "value": "estimate"})


def cohort_tables(fit: CohortFit) -> dict[str, pd.DataFrame]:
    """Give all of a fit's tidy tables by name. Those of the check are not there if it failed."""
    found = rate_tables(fit) | {"by_step": by_step(fit), "residuals": residuals(fit)}
    return found | (check_tables(fit.check) if fit.converged else {})


def by_step(fit: CohortFit) -> pd.DataFrame:
    """Tabulate the recoveries of every step, fleet and fate."""
    observed, expected = fit.observed.sum(axis=0), fit.expected.sum(axis=0)
    step, fleet, fate = np.indices(observed.shape).reshape(3, -1)
    counts = {"observed": observed.ravel(), "predicted": expected.ravel()}
    return pd.DataFrame(_when(fit.data, step) | _channel(fit.data, fleet, fate) | counts)


def residuals(fit: CohortFit) -> pd.DataFrame:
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
    return pd.DataFrame(places | _channel(data, fleet, fate) | counts)


def _when(data: TagReturns, step: Ints, prefix: str = "") -> dict[str, Any]:
    columns = {f"{prefix}year": data.year[step]}
    if data.steps_per_year > 1:
        columns[prefix + data.step_name] = data.season[step] + 1
    return columns


def _channel(data: TagReturns, fleet: Ints, fate: Ints) -> dict[str, Any]:
    return {"fleet": np.array(data.fleets)[fleet], "fate": np.array(data.fates)[fate]}
