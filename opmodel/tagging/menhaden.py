"""The built-in design: the Atlantic menhaden programme of July 1966 to December 1969.

Releases, effort and test batches are rounded from the real study (Coston 1971; SEDAR102-RW-01).
F and movement are rounded from a fit at a constant efficiency of 0.42, which gives M near 0.92.
The spread of effort between years is our choice. The spreads between plants and between batches
are those of the Gulf menhaden magnet tests (Leaf, Price and Schueller 2020).
"""

from typing import Any

import numpy as np

_FIRST_MONTH = 7
# Rows are regions. Columns are the years 1966 to 1969, or the months from January.
_RELEASED_THOUSANDS = [[0, 16, 24, 9], [0, 100, 133, 76], [89, 159, 109, 29], [0, 96, 119, 108]]
_RELEASED_PERCENT = [
    [0, 0, 0, 0, 4, 21, 34, 29, 9, 3, 0, 0],
    [0, 0, 0, 6, 12, 20, 26, 13, 11, 12, 1, 0],
    [2, 0, 0, 1, 8, 11, 19, 25, 12, 6, 7, 9],
    [0, 0, 0, 12, 18, 13, 14, 23, 12, 6, 2, 0],
]
_VESSEL_WEEKS = [
    [0, 0, 0, 0, 0, 19, 72, 56, 22, 17, 0, 0],
    [0, 0, 0, 0, 35, 132, 204, 218, 112, 111, 61, 0],
    [1.5, 0, 0, 1, 15, 25, 61, 69, 69, 40, 92, 86],
    [0, 0, 0, 3, 9, 8, 11, 22, 13, 8, 2, 0],
]
_F_PER_MONTH = [
    [0, 0, 0, 0, 0, 0.045, 0.141, 0.129, 0.086, 0.068, 0, 0],
    [0, 0, 0, 0, 0.017, 0.051, 0.058, 0.052, 0.026, 0.039, 0.034, 0],
    [0.004, 0, 0, 0.003, 0.028, 0.168, 0.286, 0.435, 0.325, 0.136, 0.284, 0.457],
    [0, 0, 0, 0.042, 0.034, 0.020, 0.025, 0.057, 0.027, 0.018, 0.037, 0],
]
# By month: thousandths that leave each region (row) for each other region (column).
_MOVING = {
    5: [[0, 5, 0, 0], [34, 0, 0, 0], [55, 663, 0, 19], [0, 0, 7, 0]],
    6: [[0, 7, 0, 0], [18, 0, 0, 0], [0, 243, 0, 1], [0, 0, 29, 0]],
    7: [[0, 1, 0, 0], [2, 0, 0, 0], [0, 6, 0, 1], [0, 0, 47, 0]],
    8: [[0, 3, 0, 0], [5, 0, 0, 0], [0, 12, 0, 1], [0, 0, 4, 0]],
    9: [[0, 20, 0, 0], [7, 0, 1, 0], [0, 13, 0, 3], [0, 0, 1, 0]],
    10: [[0, 173, 285, 2], [170, 0, 150, 0], [23, 296, 0, 11], [2, 12, 916, 0]],
}


def menhaden_design() -> dict[str, Any]:
    """The design as settings of a `TagProgramme`."""
    shares = np.tile(np.array(_RELEASED_PERCENT, dtype=float).T, (4, 1, 1))
    shares[0, : _FIRST_MONTH - 1] = 0
    shares /= shares.sum(axis=1, keepdims=True)
    releases = np.rint(1000 * shares * np.array(_RELEASED_THOUSANDS).T[:, None, :])
    effort = np.array(_VESSEL_WEEKS).T
    return {
        "regions": ["MA-DE", "MD-VA", "NC-SC", "GA-FL"],
        "steps_per_year": 12,
        "first_step": _FIRST_MONTH,
        "first_year": 1966,
        "releases": releases.reshape(-1, 4)[_FIRST_MONTH - 1 :].astype(int).tolist(),
        "tag_survival": [0.9, 0.8, 0.75, 0.6],
        "effort": effort.tolist(),
        "effort_cv": 0.3,
        "catchability": (np.array(_F_PER_MONTH).T / np.where(effort > 0, effort, 1)).tolist(),
        "movement": {
            str(month): ((moving + np.diag(1000 - np.sum(moving, axis=1))) / 1000).tolist()
            for month, moving in _MOVING.items()
        },
        "ages": [1, 2],
        "efficiency": 0.42,
        "plants": {"count": [3, 5, 7, 2], "batches": [114, 259, 188, 149]},
        "noise": "negative_binomial",
    }
