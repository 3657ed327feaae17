"""What each tag model took as given, in words that can be quoted, and the works that it follows."""

from typing import Any

import numpy as np

from estimators import registry
from estimators.contract import Estimator
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from opmodel.tagging.records.tags import TagData
from studies.output.wording import counted
from studies.tagging.results import CohortResult, Result, SimpleResult, TagResult

#: What was assumed, by its subject.
Assumed = dict[str, str]
#: How a wrong assumption moves M, whichever the model.
CONSEQUENCES = (
    "Returns tell total mortality, Z, and the product of F, the reporting rate and the survival of "
    "tagging. If the reporting rate is lower than assumed, or tagging mortality higher, then F is "
    "underestimated and M is overestimated.",
    "Tag shedding that is not allowed for, and emigration from the fished area, are counted as M.",
    "Tagged fish are taken to have mixed with the others, and to be as likely to be caught. If "
    "they have not, recoveries depart from the model by time at liberty, and M may be biased.",
)
_AT_ONCE = "complete at release"
_FISHING = {
    "yearly": "one for each year",
    "constant": "constant",
    "step": "one for each step",
    "effort": "in proportion to effort",
    "catch": "catch over one standing stock",
}
_EFFICIENCY = {
    "stepwise": "; then adjusted between fits",
    "joint": "; then estimated within bounds",
    "integrated": "; then fitted with M",
}


def estimators_behind(result: Result) -> list[Estimator]:
    """Give the estimator that describes a result's method, and any whose features it uses."""
    if isinstance(result, SimpleResult):
        return [registry.get(result.figures["estimator"])]
    names = [f"tag_{result.figures['method'].replace('-', '_')}"]
    if isinstance(result, CohortResult) and (fit := result.fit):
        features = {
            "tag_hampton": fit.model.length_edges_cm,
            "tag_brooks": fit.model.seasons,
            "tag_jiang": "released" in fit.data.fates,
        }
        names += [name for name, is_used in features.items() if is_used]
    return [registry.get(name) for name in names]


def assumed(result: Result) -> Assumed:
    """Say what a fit took as given. The simple estimates of Z take no rate as given."""
    match result:
        case TagResult(fit=TagFit() as fit):
            return _multistate(fit)
        case CohortResult(fit=CohortFit() as fit):
            return _cohort(fit)
        case SimpleResult() if result.fit and result.figures["of"] == "M":
            rates = _programme_rates(result.fit.data, result.fit.model)
            return rates | {"Mixing": f"{_AT_ONCE}, with any regions pooled"}
    return {}


def _programme_rates(data: TagData, model: TagModel) -> Assumed:
    """Give the reporting rate and the tag loss of data by step and region."""
    reporting = _in_words(tested_efficiency(data, model)[model.fished(data)])
    tested = f", from plant tests of {model.magnets} magnets" if data.efficiency is None else ""
    survival = np.broadcast_to(data.tag_survival, data.releases.shape)[data.releases > 0]
    return {
        "Reporting rate": reporting + tested,
        "Tagging mortality": _tagging_mortality(survival),
        "Shedding per year": "0",
    }


def _multistate(fit: TagFit) -> Assumed:
    data, model, has_effects = fit.data, fit.surface.model, fit.method == "random-effects"
    rows = _programme_rates(data, model)
    rows["Reporting rate"] += _EFFICIENCY.get(fit.method, "")
    rows["Mixing"] = "the step of release has its own F" if has_effects else _AT_ONCE
    if len(data.regions) > 1:
        rows["Mixing"] += f", within each of {len(data.regions)} regions"
        prior = model.movement_prior if isinstance(model.movement_prior, str) else "given"
        steps = ", ".join(map(str, fit.surface.movement_steps))
        movement = f"after these steps of the year: {steps}; {prior} prior"
        rows["Movement"] = movement if steps else "none"
    rows["F"] = _FISHING["effort"] + (", with random effects" if has_effects else "")
    if has_effects or model.dispersion == "estimated":
        rows["Counts"] = "negative binomial, with k estimated"
    elif model.dispersion == "poisson":
        rows["Counts"] = "Poisson"
    else:
        rows["Counts"] = f"negative binomial, with k = {model.dispersion:g}"
    years = f"from year {data.year[0]} to year {data.year[-1]}"
    return rows | {"Steps": f"{len(data.releases)}, {data.steps_per_year} a year, {years}"}


def _cohort(fit: CohortFit) -> Assumed:
    data, model = fit.data, fit.model
    if fit.quantity == "Z":
        rows = {"Fishing, reporting and M": "constant"}
    else:
        reporting = data.reporting if model.reporting is None else model.reporting
        survival = data.tag_survival if model.tag_survival is None else model.tag_survival
        rows = {
            "Reporting rate": _in_words("estimated" if reporting is None else reporting),
            "Tagging mortality": _tagging_mortality(survival),
            "Tags kept at first": _tag_loss(fit, "kept_at_first", usual=1),
            "Shedding per year": _tag_loss(fit, "shedding_per_yr", usual=0),
            "F": "one for each period" if model.f_from else _FISHING[model.fishing],
        }
    mixing = counted(model.mixing_steps, "step")
    rows["Mixing"] = f"complete after {mixing}" if model.mixing_steps else _AT_ONCE
    rows["Steps"] = f"{data.steps}, from {data.when(0)} to {data.when(data.steps - 1)}"
    if not data.release_batches.elapsed.any():
        step = "year" if data.steps_per_year == 1 else data.step_name
        rows["Time of release"] = f"the start of each {step}"
    if model.steps_at_liberty:
        rows["Steps at liberty"] = f"the first {model.steps_at_liberty}"
    return rows


def _tagging_mortality(survival: Any) -> str:
    if isinstance(survival, str):
        return survival
    if np.min(survival) == 1:
        return "none"
    return f"{_in_words(1 - survival)} (survival {_in_words(survival)})"


def _tag_loss(fit: CohortFit, name: str, usual: float) -> str:
    if any(rate.name == name for rate in fit.others):
        return "estimated"
    setting = getattr(fit.model, name)
    return _in_words(usual if setting is None else setting)


def _in_words(setting: Any) -> str:
    """Write a word as it is, numbers as their range, and a dictionary entry by entry."""
    if isinstance(setting, dict):
        return ", ".join(f"{name} {_in_words(value)}" for name, value in setting.items())
    if isinstance(setting, str):
        return setting
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (np.min(setting), np.max(setting))))
