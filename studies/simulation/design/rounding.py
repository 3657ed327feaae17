"""Fitted values are rounded, so that the last bits of a fit do not make it another study."""

from typing import Any

import numpy as np

DIGITS = 6


def rounded(values: Any) -> Any:
    """A number, or nested lists of them, to `DIGITS` significant digits."""
    return np.vectorize(lambda value: float(f"{value:.{DIGITS}g}"))(values).tolist()
