"""Cautions about a growth curve from lengths, whichever method found it."""

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies

#: K is poorly known if the top of its range is more than this many times the bottom.
WIDE_K = 2.0
#: With a CV of 10% in length, few fish are this many times Linf.
_FAR_BEYOND, _MOST_BEYOND = 1.2, 0.01
#: Linf is a long way to extrapolate if it is this many times the longest fish.
_FAR_ABOVE = 1.5
#: Samples whose times of year all lie within this part of a year show no growth within it.
_ONE_SEASON = 1 / 24
#: Fully caught, the youngest class would not gain this much on the others within a year.
_STILL_RECRUITING = 2.0


def check_recruits(numbers: Floats, since: Floats) -> str:
    """Say if the youngest class is only partly caught, so that its mean length is too high.

    ``numbers`` is by sample and age, and ``since`` is each sample's time since recruitment.
    """
    early, late = (numbers[part].sum(axis=0) for part in (since < 1 / 3, since > 2 / 3))
    gains = late[0] * early[1:].sum() > _STILL_RECRUITING * (early[0] + 1) * (late[1:].sum() + 1)
    if gains or numbers[:, 0].sum() < numbers[:, 1].sum() / _STILL_RECRUITING:
        return "the youngest class looks only partly caught, which tends to lower K and raise Linf"
    return ""


def check_timing(lengths: LengthFrequencies) -> str:
    """Say if no mode can be followed through the year."""
    times = np.sort([0.0] if lengths.time is None else lengths.time % 1)
    if 1 - np.diff(times, append=times[0] + 1).max() > _ONE_SEASON:
        return ""
    if len(times) == 1:
        which = "there is one sample"
    elif not times.any():
        which = "the samples are dated only by year, or all to 1 January"
    else:
        which = "the samples are of one time of year"
    return f"{which}, so K rests on taking the modes to be a year apart"


def check_linf(lengths: LengthFrequencies, linf_cm: float) -> str:
    """Say if Linf is far below the longest fish, or far above them."""
    count, lower = lengths.count.sum(axis=0), lengths.edges_cm[:-1]
    last = np.flatnonzero(count)[-1]
    beyond = count[lower >= _FAR_BEYOND * linf_cm].sum() / count.sum()
    if beyond > _MOST_BEYOND:
        return (
            f"{beyond:.0%} of the fish are over {_FAR_BEYOND:g} times Linf ({linf_cm:.3g} cm), "
            f"up to the bin from {lower[last]:g} cm"
        )
    upper = lengths.edges_cm[last + 1]
    if linf_cm > _FAR_ABOVE * (upper if np.isfinite(upper) else lower[last]) * (1 + 1e-9):
        return f"Linf is over {_FAR_ABOVE:g} times the longest fish"
    return ""
