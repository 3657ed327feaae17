"""A file of fish, read and fitted."""

from dataclasses import replace
from pathlib import Path

from opmodel.observed.observations import Observations
from studies.errors import InputError, note
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_table
from studies.io.units import suspicions
from studies.life_history.fish.fits import Method
from studies.life_history.fish.measured import named_lines
from studies.life_history.fish.results import IN_UNITS_OF_LENGTH, FishFit, fit_sample
from studies.life_history.read.fish import fish_in
from studies.life_history.read.fish_columns import FISH
from studies.output.progress import counted


def fit_fish(
    path: str | Path,
    options: ReadOptions = DEFAULT,
    *,
    lc_cm: float | None = None,
    log_errors: bool = False,
) -> tuple[FishFit, ...]:
    """Fit growth, maturity, length-weight and the oldest age to a file of individual fish.

    Parameters
    ----------
    path
        A table with one fish a row, as for `read_fish`.
    options
        How to read the file, and with ``by``, how to divide its fish into groups.
    lc_cm
        The length of full selection. By default it is the fitted length half a year past the
        commonest age.
    log_errors
        Whether to fit growth to the logs of the lengths, which suits a spread that grows with them.

    Returns
    -------
    tuple
        A `FishFit` for each group; just one unless ``options.by`` is given.
    """
    if lc_cm is not None and not lc_cm > 0:
        raise InputError(f"the length of full selection must be above 0, not {lc_cm}")
    return fit_table(read_table(Path(path), FISH, options), Method(lc_cm, log_errors))


def fit_table(table: Table, method: Method) -> tuple[FishFit, ...]:
    """Fit each group of a table that was opened with the columns in ``FISH``."""
    groups = counted(fish_in(table), "Groups")
    fits = tuple(_checked_for_mm(fit_sample(group, method)) for group in groups)
    for fit in fits:
        for one in fit.outliers:
            lines = named_lines(fit.measured.lines[one.fish])
            note(f"{table.source}, {lines}: {one.oddity}; it is kept in the fits")
    return fits


def _checked_for_mm(fit: FishFit) -> FishFit:
    """Judge a fitted growth curve as one in a species file is judged."""
    curve = {name: fit.values.get(name) for name in ("linf_cm", "k_per_yr")}
    signs = suspicions(Observations((), 0.0, years=(), cautions=(), **curve))
    more = [sign._replace(inputs=IN_UNITS_OF_LENGTH) for sign in signs]
    return replace(fit, cautions=(*fit.cautions, *more))
