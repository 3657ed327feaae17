"""A fit of the cohort model as headline figures and as tidy tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import USABLE, Status, joined
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.tag_types import SheddingFit, fit_shedding, reward_reporting
from estimators.tagging.goodness_of_fit import Bootstrap
from opmodel.core.arrays import Ints
from opmodel.tagging.records.returns import TagReturns
from studies.tagging.fit_checks import check_headline, check_tables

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


def headline(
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


def no_fit(status: Status, reason: str) -> dict[str, Any]:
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


def tables(fit: CohortFit) -> dict[str, pd.DataFrame]:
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
