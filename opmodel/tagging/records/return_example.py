"""Made-up tag returns without noise, on which every one-region model can be tried."""

from typing import Any

import numpy as np

from opmodel.tagging.records.return_parts import TAG_TYPES, Recoveries


def example_fields() -> dict[str, Any]:
    """The fields of a made-up `TagReturns`: M is 0.2, F is 0.3, and half the tags are reported."""
    start, size, kind = np.indices((3, 2, len(TAG_TYPES))).reshape(3, -1)
    tag_type = np.array(TAG_TYPES)[kind]
    group, step, left = np.indices((len(start), 6, 3)).reshape(3, -1)
    liberty = step - start[group]
    whole = np.where(tag_type[group] == "double", left == 2, left == 0)  # No tag is shed.
    chance = whole * 0.3 / 0.5 * -np.expm1(-0.5) * np.exp(-0.5 * liberty)
    chance *= np.where(tag_type[group] == "high_reward", 1, 0.5) * (liberty >= 0)
    rows = chance > 0
    count = np.rint(5000 * chance[rows])
    return {
        "release_step": start,
        "released": 5000,
        "recoveries": Recoveries(group[rows], step[rows], count, tags_left=left[rows]),
        "steps": 6,
        "length_cm": 25.0 + 20 * size,
        "age": 1.0 + 2 * size,
        "tag_type": tag_type,
        "effort": 1.0,
        "catch": 300.0,
        "reporting": 0.5,
    }
