"""Putting fish that were measured one by one into bins."""

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import note
from studies.io.table import Table
from studies.lengths.read.binning import Binning
from studies.lengths.read.bins import Bins, check_number, common_step, is_multiple
from studies.lengths.read.labels import Typed

#: By default, the middle 98% of the fish are spread over no more bins than this.
_MOST_BINS = 40
_ROUND_WIDTHS = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel()
#: A bin that holds this many steps of measurement is little changed by holding one more.
_MANY_STEPS = 20


def bins_of_fish(table: Table, typed: Typed, binning: Binning) -> Bins:
    """Put each fish into a bin whose edges are multiples of its width."""
    length, step = typed.low * typed.to_cm, common_step(typed.low) * typed.to_cm
    width = binning.bin_cm or _usual_width(length, step)
    if step and width < _MANY_STEPS * step and not is_multiple(width, step):
        table.guess(
            f"the fish are measured in steps of {step:g} cm, so bins of {width:g} cm make false "
            f"peaks; give a --bin-cm that is a multiple of {step:g}"
        )
    position = np.floor(length / width + 1e-7)
    first, last = position.min(), position.max()
    check_number(table, last - first + 1)
    edges = width * np.arange(first, last + 2)
    # A fish that is written as 10, to the nearest cm, is from 9.5 to 10.5.
    if binning.lengths_are == "midpoints" and step and is_multiple(length[0], step):
        edges = np.maximum(edges - step / 2, 0)
    chosen = "" if binning.bin_cm else "; choose another width with --bin-cm"
    note(f"{table.source}: each row is one fish, counted in bins of {width:g} cm{chosen}")
    return Bins(np.round(edges, 9), (position - first).astype(np.int64))


def _usual_width(length: Floats, step: float) -> float:
    """The narrowest round width that gives few enough bins, and holds whole steps of measure."""
    least = float(np.ptp(np.quantile(length, [0.01, 0.99]))) / _MOST_BINS
    if step >= least:
        return step or 1.0
    for width in _ROUND_WIDTHS[(least <= _ROUND_WIDTHS) & (2.5 * least >= _ROUND_WIDTHS)].tolist():
        if width >= _MANY_STEPS * step or is_multiple(width, step):
            return float(width)
    return float(step * np.ceil(least / step))
