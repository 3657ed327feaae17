"""Ageing error: a read age is the true age times a normal error, rounded, and never below 0."""

import numpy as np
from scipy.special import ndtr

from opmodel.core.arrays import Floats, Ints


def read_ages(true_age: Ints, cv: float, normal: Floats) -> Ints:
    """The age that is read for each fish, from a standard normal draw for each."""
    return np.rint(np.maximum(true_age * (1 + cv * normal), 0)).astype(np.int64)


def misread(numbers: Floats, ages: Floats, cv: float, plus_group: bool) -> tuple[Floats, Floats]:
    """The ages that can be read, and the fish expected at each, from ``numbers[..., true age]``.

    The last age that is read takes all older readings. It is the plus group's if there is one, and
    otherwise so far past the true ages that hardly any reading reaches it.
    """
    if cv == 0:
        return ages, numbers
    read = np.arange((ages[-1] if plus_group else np.ceil(ages[-1] * (1 + 4 * cv))) + 1)
    with np.errstate(divide="ignore"):
        younger = ndtr((read[:-1] + 0.5 - ages[:, None]) / (cv * ages[:, None]))
    chances = np.diff(younger, prepend=0, append=1)
    return read, numbers @ chances
