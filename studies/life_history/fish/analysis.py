"""`fit_fish`: reading a file of fish, and making and checking every fit to each group."""

from dataclasses import replace
from pathlib import Path

from opmodel.observed.messages import Caution
from opmodel.observed.observations import Observations
from studies.errors import InputError, note
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_table
from studies.io.units import suspicions
from studies.life_history.fish.checks import failed_checks, find_outliers, outlier_cautions
from studies.life_history.fish.fits import RESULTS, Method, fit_all, joint_draws
from studies.life_history.fish.measured import MeasuredFish, Subject, named_lines
from studies.life_history.fish.results import FishFit
from studies.life_history.read.fish import fish_in
from studies.life_history.read.fish_columns import FISH
from studies.output.progress import counted

_GROWTH, _WEIGHT, _MEAN = RESULTS["growth"], RESULTS["length_weight"], RESULTS["mean_length"]
_ON_AGE, _ON_LENGTH = RESULTS["maturity_on_age"], RESULTS["maturity_on_length"]
_IN_UNITS_OF_LENGTH = ("linf_cm", "lw_a", *_ON_LENGTH, *_MEAN)
#: The results that a doubt about each subject reaches. None are listed where it reaches all.
_REACHED: dict[Subject, tuple[str, ...]] = {
    "all": (),
    "age": (*_GROWTH, *_ON_AGE, *_MEAN, "tmax_yr"),
    "length": (*_GROWTH, *_ON_LENGTH, *_WEIGHT, *_MEAN),
    "weight": _WEIGHT,
    "mature": (*_ON_AGE, *_ON_LENGTH),
    "length unit": _IN_UNITS_OF_LENGTH,
    "weight unit": ("lw_a",),
}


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
    fits = tuple(_checked_for_mm(_fit_sample(group, method)) for group in groups)
    for fit in fits:
        for one in fit.outliers:
            lines = named_lines(fit.measured.lines[one.fish])
            note(f"{table.source}, {lines}: {one.oddity}; it is kept in the fits")
    return fits


def _fit_sample(measured: MeasuredFish, method: Method) -> FishFit:
    """Make every fit that a sample allows, and check each."""
    fits = fit_all(measured.fish, method)
    draws = joint_draws(measured.fish, fits, method)
    outliers = find_outliers(measured.fish, fits)
    cautions = [
        *(Caution(doubt.reason, _REACHED[doubt.subject]) for doubt in measured.doubts),
        *outlier_cautions(measured, fits, outliers, method),
        *failed_checks(measured, fits, draws),
    ]
    if method.lc_cm is None:
        # The length of full selection is then read from the growth curve.
        cautions = [
            one._replace(inputs=(*one.inputs, *_MEAN)) if "linf_cm" in one.inputs else one
            for one in cautions
        ]
    return FishFit(measured, fits, draws, tuple(cautions), tuple(outliers), method)


def _checked_for_mm(fit: FishFit) -> FishFit:
    """Judge a fitted growth curve as one in a species file is judged."""
    curve = {name: fit.values.get(name) for name in ("linf_cm", "k_per_yr")}
    signs = suspicions(Observations((), 0.0, years=(), cautions=(), **curve))
    more = [sign._replace(inputs=_IN_UNITS_OF_LENGTH) for sign in signs]
    return replace(fit, cautions=(*fit.cautions, *more))
