"""The ages that a catch curve is fitted to, and what is known of the fish older than them."""

from typing import Literal, NamedTuple

import numpy as np

from opmodel.ages.records.catches import CatchAtAge
from opmodel.core.arrays import Floats

#: No older fish were caught; the last age includes them; or their number is not known or not used.
Ending = Literal["complete", "plus group", "cut off"]


class Limb(NamedTuple):
    """The descending limb of a catch curve.

    A blank catch is NaN, and is never the first or the last. Where ages are whole years apart,
    every one is listed. ``counted`` is whether the catches are numbers of fish.
    """

    age: Floats
    catch: Floats
    ending: Ending
    counted: bool

    @property
    def yearly(self) -> bool:
        """Whether the ages are a whole number of years apart."""
        return _yearly(self.age)

    @property
    def single_ages(self) -> "Limb":
        """The limb without its plus group."""
        return self.without(-1) if self.ending == "plus group" else self

    def without(self, position: int) -> "Limb":
        """The limb with one age's catch unknown."""
        catch = self.catch.copy()
        catch[position] = np.nan
        ending = "cut off" if np.isnan(catch[-1]) else self.ending
        return _trimmed(Limb(self.age, catch, ending, self.counted))

    def up_to(self, position: int) -> "Limb":
        """The limb as it would be if no fish past this position had been caught."""
        return Limb(self.age[: position + 1], self.catch[: position + 1], "complete", self.counted)


def peak_age(data: CatchAtAge, last_age: float | None = None) -> float:
    """The age with the largest catch, a plus group aside."""
    eligible = data.age <= (np.inf if last_age is None else last_age)
    if data.plus_group is not None:
        eligible &= data.age < data.plus_group
    return float(data.age[np.argmax(np.nan_to_num(data.catch) * eligible)])


def limb_of(data: CatchAtAge, first_age: float, last_age: float | None) -> Limb:
    """Pick out the catches from the first age to the last, or to the oldest with fish."""
    age, catch = _every_age(data)
    last = last_age
    if last is None:
        last = age[catch > 0].max(initial=-np.inf)
        # Zeros say nothing that a complete catch does not, but before a blank they are data.
        if (unknown := age[(age > last) & np.isnan(catch)]).size:
            last = unknown[0]
    used = (age >= first_age) & (age <= last)
    newest_known = age[used & np.isfinite(catch)].max(initial=-np.inf)
    ending: Ending = "complete"
    if np.any(catch[age > newest_known] != 0):
        ending = "cut off"
    elif newest_known == data.plus_group and catch[age == newest_known] > 0:
        ending = "plus group"
    counted = data.counted and not np.any(catch[used] % 1 > 0)
    return _trimmed(Limb(age[used], catch[used], ending, counted))


def _every_age(data: CatchAtAge) -> tuple[Floats, Floats]:
    """The ages and catches, with a zero for each year of age that is not listed."""
    if not _yearly(data.age):
        return data.age, data.catch
    position = np.rint(data.age - data.age[0]).astype(int)
    age, catch = data.age[0] + np.arange(position[-1] + 1), np.zeros(position[-1] + 1)
    age[position], catch[position] = data.age, data.catch
    return age, catch


def _yearly(age: Floats) -> bool:
    since = age - age[:1]
    return bool(np.all(np.abs(since - np.rint(since)) < 1e-9))


def _trimmed(limb: Limb) -> Limb:
    known = np.flatnonzero(np.isfinite(limb.catch))
    kept = slice(known[0], known[-1] + 1) if known.size else slice(0)
    return limb._replace(age=limb.age[kept], catch=limb.catch[kept])
