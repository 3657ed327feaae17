"""The kinds of processor that computed a study's replicates."""

import json
from collections.abc import Mapping
from typing import Any

#: The attribute of a cube that holds, as JSON, how many replicates each kind computed.
PROCESSORS = "processors"
#: Stands for the processor of a chunk from a release that did not record it.
NOT_RECORDED = "not recorded"


def processors_in_words(attrs: Mapping[str, Any]) -> str:
    """Name the processors in a cube's attributes, with their replicates if there are several."""
    counts = _counts(attrs)
    if len(counts) > 1:
        return ", ".join(f"{name} ({count:,} replicates)" for name, count in counts.items())
    return next(iter(counts), NOT_RECORDED)


def mixture_caveat(attrs: Mapping[str, Any]) -> str:
    """Say what follows if a cube is known to mix kinds of processor; otherwise give nothing."""
    if len(_counts(attrs).keys() - {NOT_RECORDED}) < 2:
        return ""
    return (
        f"The replicates were computed on different kinds of processor: "
        f"{processors_in_words(attrs)}. Each is valid, but processors round differently, so a run "
        "or replay on one machine may not repeat every fitted estimate exactly."
    )


def _counts(attrs: Mapping[str, Any]) -> dict[str, int]:
    return dict(json.loads(attrs.get(PROCESSORS, "{}")))
