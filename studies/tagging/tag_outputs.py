"""A tag fit as a summary and as tidy tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import Status
from estimators.tagging.goodness_of_fit import Bootstrap
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.multistate.posterior import Posterior
from estimators.tagging.random_effects.fit import RandomEffectsFit
from studies.output.display import TextTable, folded
from studies.tagging.fit_checks import check_headline, check_rows, check_tables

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


def headline(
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


def no_fit(method: str, status: Status, reason: str) -> dict[str, Any]:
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


def tables(fit: TagFit) -> dict[str, pd.DataFrame]:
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
