"""The two scales that errors are told on: relative to the true M, or in logs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from studies.output.display import number, percent
from studies.output.wording import points, span


class Scale(NamedTuple):
    """The summary's columns for one scale, what they are called, and how they are written.

    Each writer takes a value and, if it is to be shown, its Monte Carlo error.
    """

    bias_column: str
    error_column: str
    #: A table's heading for bias, and the word for it in a sentence.
    bias_heading: str
    bias_word: str
    #: What follows a change in a sentence, and what a caption says that changes are in.
    change_unit: str
    changes_in: str
    bias: Callable[..., str]
    error: Callable[..., str]
    change: Callable[..., str]


def written_span(write: Callable[..., str], values: pd.Series) -> str:
    """Write the range of some values with one of a scale's writers."""
    return span(write(values.min()), write(values.max()))


def log_size(value: float, mcse: float = np.nan, sign: str = "") -> str:
    """Write an error in logs, followed by its Monte Carlo error in brackets if it has one."""
    if pd.isna(value):
        return "-"
    text = f"{value:{sign}z.3f}"
    return text if pd.isna(mcse) else f"{text} ({mcse:.3f})"


def log_bias(value: float, mcse: float = np.nan) -> str:
    """Write a bias or a change in logs, with its sign."""
    return log_size(value, mcse, "+")


def factor(log_error: float) -> str:
    """Write the factor by which an estimate with this error in logs is too high or too low."""
    with np.errstate(over="ignore"):
        return number(np.exp(log_error), 2)


def _relative_bias(value: float, mcse: float = np.nan) -> str:
    return percent(value, mcse, signed=True)


RELATIVE = Scale(
    bias_column="relative_bias",
    error_column="at_age_error",
    bias_heading="Relative bias",
    bias_word="bias",
    change_unit=" points",
    changes_in="percentage points",
    bias=_relative_bias,
    error=percent,
    change=points,
)
LOGS = Scale(
    bias_column="log_bias",
    error_column="at_age_log_error",
    bias_heading="Log bias",
    bias_word="log bias",
    change_unit="",
    changes_in="logs",
    bias=log_bias,
    error=log_size,
    change=log_bias,
)
