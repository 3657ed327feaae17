"""Opening a cube of an earlier format as one of the current format. The file is not changed.

Format 1 had no ``truth_own`` or ``age_weight``. Its ``truth`` for a constant estimator that used
tags was M over the time at liberty, so that one table held two truths.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from estimators import registry
from estimators.results import Status
from opmodel.observed.targets import Target
from studies.simulation.results import layout
from studies.simulation.results.failures import STATUS_FLAGS

_OF_CATCH_AT_AGE = ("Catch curve", "Effort")
_WIDENED = ("tag_hoenig", "tag_brownie", "tag_decline")
_AFRESH = "overwriting this folder or into another"


def additions(cube: xr.Dataset) -> xr.Dataset:
    """The variables, coordinates and attributes that a format 1 cube lacks or has wrong."""
    study, provenance = (json.loads(cube.attrs[key]) for key in ("study", "provenance"))
    names = cube["estimator"].to_numpy().tolist()
    uses_tags = np.array(["tags" in provenance["estimators"][name]["inputs"] for name in names])
    at_liberty = uses_tags & (cube["at_age"].to_numpy() == 0)
    stated_z = cube["estimates"].to_numpy() == "Z"
    of_z = np.array([_rests_on_z(study["estimators"][name]) for name in names])
    stored = cube["truth"].to_numpy()
    common, weights = np.empty_like(stored[:, 0]), []
    for position in range(len(stored)):
        at_age = cube["truth_at_age"].isel(scenario=position, estimator=0).to_numpy()
        scored = np.isfinite(at_age[0])
        weights.append(np.where(scored, 1 / scored.sum(), np.nan))
        if at_liberty.all():
            common[position] = at_age[:, scored].mean(axis=1)
        else:
            common[position] = stored[position, np.argmin(at_liberty)]
    by_age = (len(stored), cube.sizes["replicate"], cube.sizes["age"])
    arrays = {
        "truth": np.broadcast_to(common[:, None], stored.shape),
        "truth_own": np.where(of_z[:, None], cube["truth_z"].to_numpy(), stored),
        "age_weight": np.broadcast_to(np.array(weights)[:, None], by_age),
    }
    variables = {}
    for name, values in arrays.items():
        dims, meaning = layout.VARIABLES[name]
        variables[name] = (dims, values, {"long_name": meaning})
    status = cube["status"]
    cautioned = with_cautions(status.to_numpy(), cube["reason"].to_numpy() != 0)
    variables["status"] = (layout.BY_ESTIMATE, cautioned, status.attrs | STATUS_FLAGS)
    quantities = np.where(of_z, "Z", "M").tolist()
    spans = ["time at liberty" if tagged else None for tagged in at_liberty]
    labels = {
        "estimates": quantities,
        "estimator_title": [_title(name, provenance["estimators"][name]) for name in names],
        "estimator_target": [
            Target(quantity, over=span).words
            for quantity, span in zip(quantities, spans, strict=True)
        ],
    }
    coords = {name: ("estimator", np.array(texts, dtype=object)) for name, texts in labels.items()}
    attrs: dict[str, Any] = {"format_version": np.int32(layout.FORMAT_VERSION)}
    on_a_bound = (status == Status.AT_BOUND).any(("scenario", "replicate")).to_numpy()
    voided = "tag_hoenig" in names and on_a_bound[names.index("tag_hoenig")]
    if caveats := _caveats(study, _ids(names, provenance), (of_z & ~stated_z).any(), voided):
        attrs["migration_note"] = " ".join(["An earlier opmodel made these results.", *caveats])
    return xr.Dataset(variables, coords, attrs)


def with_cautions(status: Any, has_reason: Any) -> Any:
    """Format 1's statuses, in which a success that had a reason was still OK."""
    return np.where((status == Status.OK) & has_reason, np.int8(Status.CAUTION), status)


def _rests_on_z(described: Mapping[str, Any]) -> bool:
    """Whether an estimator, or any that it is built from, estimates Z."""
    return described["estimates"] == "Z" or any(map(_rests_on_z, described["parts"].values()))


def _title(name: str, declared: Mapping[str, Any]) -> str:
    ours = registry.built_in().get(name)
    return ours.name if ours and not declared["plug_in"] else name


def _ids(names: list[str], provenance: Mapping[str, Any]) -> dict[str, str]:
    """Each estimator's id, by the name that it has in the study, which may be a label."""
    entries = provenance["settings"].get("estimators", [])
    labelled = {one.get("label"): one.get("id") for one in entries if isinstance(one, dict)}
    return {name: labelled.get(name) or name for name in names}


def _caveats(
    study: Mapping[str, Any], ids: Mapping[str, str], relabelled: bool, voided: bool
) -> list[str]:
    """What the stored numbers cannot give, or give as they were before a correction.

    ``voided`` says whether an F on a bound may have cost ``tag_hoenig`` its M.
    """
    scenarios = study["scenarios"].values()
    not_stored = []
    if any(scenario["truth"]["weighting"] == "abundance" for scenario in scenarios):
        not_stored.append("It did not store abundance at age, so errors weight the ages alike.")
    if "tag_brownie" in ids.values():
        not_stored.append(
            "It scored the Brownie model against Z over the whole time at liberty, not over the "
            "years that the model estimates."
        )
    corrected = ["heincke", "combined_prior"]
    if voided:
        corrected.append("tag_hoenig")
    if any(scenario["sampling"]["ageing_cv"] for scenario in scenarios):
        corrected.append("z_on_effort")
    if any(scenario["stock"].get("last_age") is not None for scenario in scenarios):
        # Plus groups, and ages that stop while still common, were taken for complete catches.
        by_age = [e.id for e in registry.built_in().values() if e.group in _OF_CATCH_AT_AGE]
        corrected += by_age
    changed = [
        f"Results for {name} have since been corrected." for name in ids if ids[name] in corrected
    ]
    if narrow := [name for name in ids if ids[name] in _WIDENED]:
        changed.append(
            f"The stored SEs and intervals of {', '.join(narrow)} predate a correction: they "
            "ignore overdispersion, so they may be too narrow and their coverage too low."
        )
    if relabelled:
        changed.append("An estimator that is built on an estimate of Z is now shown as one of Z.")
    if changed:
        return [*not_stored, *changed, f"To mend that, run the study again, {_AFRESH}."]
    if not_stored:
        return [
            *not_stored,
            "To mend that, run the study again. The same command may go on from the stored "
            f"estimates; if it is refused, start afresh, {_AFRESH}.",
        ]
    return []
