"""Reference points, and the catch that they advise for the year after the data.

Nothing here knows of a fit, so the same sums serve for a true stock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr

#: Reference biology is the mean of this many last years.
RECENT_YEARS = 5
#: A reference point that would lie above this F, per year, is missing.
MOST_F = 5.0
# Yield can fall and rise again, so roots are scanned for; most finely where long-lived stocks
# have theirs.
_SCAN = MOST_F * np.linspace(0, 1, 101) ** 2
#: Most roots lie in this many first steps of the scan, so the rest are seldom worked out.
_USUAL = 35
_IMAGINARY_STEP = 1e-20


def recent(table: Floats) -> Floats:
    """The mean at each age of the last five rows of a ``[year, age]`` table."""
    return np.asarray(table[-RECENT_YEARS:].sum(axis=0) / min(len(table), RECENT_YEARS))


def per_recruit(z: Any) -> Any:
    """Equilibrium numbers for one recruit. The last axis of ``z`` is age, with a plus group."""
    numbers = np.exp(z - z.cumsum(axis=-1))
    numbers[..., -1] /= 1 - np.exp(-z[..., -1])
    return numbers


class Equilibrium(NamedTuple):
    """Where a constant F leads. Past the F that crashes the stock, SSB and catch are negative.

    Parameters
    ----------
    spr
        Spawning biomass per recruit, as a share of that without fishing.
    yield_per_recruit
        The catch in weight that one recruit gives.
    ssb, catch
        Spawning biomass and yearly catch in weight.
    """

    spr: Any
    yield_per_recruit: Any
    ssb: Any
    catch: Any


@short_repr()
@dataclass(frozen=True, kw_only=True)
class ReferenceBiology:
    """The stock and fishery for which reference points are worked out.

    Parameters
    ----------
    m, fecundity, catch_weight
        By age: M per year, the spawning output of a fish, and its weight in the catch.
    m_before_spawning, f_before_spawning
        By age: the shares of the year's M and F that come before spawning.
    selectivity
        By age, with a largest value of 1.
    unfished_recruits, steepness
        R0 and h of the Beverton-Holt curve.
    """

    m: Floats
    fecundity: Floats
    catch_weight: Floats
    m_before_spawning: Floats
    f_before_spawning: Floats
    selectivity: Floats
    unfished_recruits: float
    steepness: float

    @cached_property
    def unfished_ssb(self) -> float:
        """The spawning biomass at equilibrium without fishing."""
        return float(self.unfished_recruits * self._ssb(0.0, per_recruit(self.m)))

    def recruits(self, ssb: float) -> float:
        """The recruits that the Beverton-Holt curve expects.

        Parameters
        ----------
        ssb
            Their parents' spawning biomass.
        """
        h, depletion = self.steepness, ssb / self.unfished_ssb
        return self.unfished_recruits * 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)

    def catch(self, f: Any, numbers: Any) -> Any:
        """A year's catch in weight.

        Parameters
        ----------
        f, numbers
            F at the most selected age, and the numbers at age at the start of the year.
        """
        return self._catch(np.multiply.outer(f, self.selectivity), numbers)

    def equilibrium(self, f: Any) -> Equilibrium:
        """The stock and its catch in the long run.

        Parameters
        ----------
        f
            F at the most selected age: one value, or an array of them.
        """
        fishing, h = np.multiply.outer(f, self.selectivity), self.steepness
        numbers = per_recruit(self.m + fishing)
        ssb, catch = self._ssb(fishing, numbers), self._catch(fishing, numbers)
        spr = ssb * self.unfished_recruits / self.unfished_ssb
        recruits = self.unfished_recruits * (4 * h - (1 - h) / spr) / (5 * h - 1)
        return Equilibrium(spr, catch, recruits * ssb, recruits * catch)

    def _spr(self, f: Any) -> Any:
        fishing = np.multiply.outer(f, self.selectivity)
        ssb = self._ssb(fishing, per_recruit(self.m + fishing))
        return ssb * self.unfished_recruits / self.unfished_ssb

    def _yield_per_recruit(self, f: Any) -> Any:
        fishing = np.multiply.outer(f, self.selectivity)
        return self._catch(fishing, per_recruit(self.m + fishing))

    def _catch(self, fishing: Any, numbers: Any) -> Any:
        z = self.m + fishing
        return (numbers * fishing / z * (1 - np.exp(-z))) @ self.catch_weight

    def _ssb(self, fishing: Any, numbers: Any) -> Any:
        before = self.m_before_spawning * self.m + self.f_before_spawning * fishing
        return (numbers * np.exp(-before)) @ self.fecundity


@short_repr()
class ReferencePoint(NamedTuple):
    """One reference point. All is NaN if there is no such F up to 5 a year.

    Parameters
    ----------
    f
        F per year at the most selected age.
    equilibrium_ssb, equilibrium_yield
        The spawning biomass and yearly catch to which that F leads, which are at least 0.
    advised_catch
        The weight that it would take in the year after the data.
    """

    f: float
    equilibrium_ssb: float
    equilibrium_yield: float
    advised_catch: float


@short_repr(
    f40=lambda advice: advice.f40.f,
    f01=lambda advice: advice.f01.f,
    fmsy=lambda advice: advice.fmsy.f,
)
class Advice(NamedTuple):
    """The three reference points.

    Parameters
    ----------
    f40
        Spawning biomass per recruit is 40% of that without fishing.
    f01
        The slope of yield per recruit is a tenth of that at an F of 0.
    fmsy
        Yield first stops rising. With a steepness of 1 this is Fmax.
    """

    f40: ReferencePoint
    f01: ReferencePoint
    fmsy: ReferencePoint


def target(biology: ReferenceBiology, next_numbers: Floats, name: str) -> ReferencePoint:
    """Find one reference point, and the catch that it advises.

    Parameters
    ----------
    biology
        The stock and fishery.
    next_numbers
        The numbers at age at the start of the year that the advice is for.
    name
        ``"f40"``, ``"f01"`` or ``"fmsy"``; see `Advice`.
    """
    refuse_unknown("reference point", [name], Advice._fields)
    f = _lowest_root(_excess(biology, name))
    if np.isnan(f):
        return ReferencePoint(np.nan, np.nan, np.nan, np.nan)
    settled, advised = biology.equilibrium(f), float(biology.catch(f, next_numbers))
    return ReferencePoint(f, max(float(settled.ssb), 0.0), max(float(settled.catch), 0.0), advised)


def _excess(biology: ReferenceBiology, name: str) -> Callable[[Any], Any]:
    """The function of F that falls through zero at a reference point."""
    if name == "f40":
        return lambda f: biology._spr(f) - 0.4
    if name == "fmsy":
        return partial(_slope, lambda f: biology.equilibrium(f).catch)
    first_slope = _slope(biology._yield_per_recruit, 0.0)
    return lambda f: _slope(biology._yield_per_recruit, f) - 0.1 * first_slope


def _slope(quantity: Callable[[Any], Any], f: Any) -> Any:
    """The derivative in F, which a tiny imaginary step gives without rounding error."""
    return quantity(f + 1j * _IMAGINARY_STEP).imag / _IMAGINARY_STEP


def _lowest_root(excess: Callable[[Any], Any]) -> float:
    """The lowest F at which ``excess`` falls through zero, or NaN if it never does."""
    for part in (_SCAN[: _USUAL + 1], _SCAN[_USUAL:]):
        values = excess(part)
        first = int((values < 0).argmax())
        if values[first] < 0:
            break
    if first == 0:
        return np.nan
    low, high = part[first - 1], part[first]
    known = {low: values[first - 1], high: values[first]}
    return float(
        scipy.optimize.brentq(
            lambda f: known[f] if f in known else excess(f), low, high, xtol=1e-10
        )
    )
