"""Helpers for the tests of files of tag returns."""

from pathlib import Path

import numpy as np

from studies import ReadOptions, TagTiming, read_tag_returns


def read(text=None, *, paths=None, model=None, timing=None, options=None, **files):
    """Write some texts as CSV files with these names, and read them or else ``paths``."""
    files = files if text is None else {"t": text}
    for name, own in files.items():
        Path(f"{name}.csv").write_text(own, encoding="utf-8")
    paths = paths or [f"{name}.csv" for name in files]
    return read_tag_returns(paths, model, timing or TagTiming(), options or ReadOptions())


def cells_of(data):
    """The returns by group, step, fleet and fate."""
    back = data.recoveries
    cells = np.zeros((data.groups, data.steps, len(data.fleets), len(data.fates)))
    np.add.at(cells, (back.group, back.step, back.fleet, back.fate), back.count)
    return cells
