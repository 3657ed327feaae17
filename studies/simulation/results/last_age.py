"""Whether the model's last age cut short the ages that a study's estimators saw."""

import json

from studies.simulation.results.results import Results


def capped_ages(results: Results) -> str:
    """Say how often a sample reached the model's last age, in words that follow "in".

    They are empty if none did, or if no estimator uses the ages that were sampled.
    """
    part = results.variables("reached_last_age")
    reached = part["reached_last_age"].to_numpy()
    if not reached.any():
        return ""
    # In a drawn study a setting may be the word "drawn", which must not count as true.
    oldest_is_known = all(
        own["sampling"]["known_parameters"] is True and own["stock"]["tmax_yr"]
        for own in json.loads(part.attrs["study"])["scenarios"].values()
    )
    from_sample = {"catch_at_age"} if oldest_is_known else {"catch_at_age", "tmax_yr"}
    estimators = json.loads(part.attrs["provenance"])["estimators"].values()
    if not any(from_sample & set(own["inputs"]) for own in estimators):
        return ""
    return (
        f"{reached.sum():,} of {reached.size:,} replicates a sampled fish was of the "
        "model's last age, which caps the oldest age seen"
    )
