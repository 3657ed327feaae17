"""`fit_fish`: reading a file of fish, and making and checking every fit to each group."""

from dataclasses import replace

from opmodel.observed.messages import Caution
from opmodel.observed.observations import Observations
from studies.errors import InputError, note
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, read_table
from studies.io.unit_checks import suspicions
from studies.life_history.fish.checks import failed_checks, find_outliers, outlier_cautions
from studies.life_history.fish.fits import RESULTS, Method, fit_all, joint_draws
from studies.life_history.fish.measured import MeasuredFish, Subject, named_lines
from studies.life_history.fish.results import FishFit, FishFits
from studies.life_history.read.fish import read_fish_groups
from studies.life_history.read.fish_columns import FISH
from studies.output.progress import Progress, progress_bar
from studies.output.report import keeps_messages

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


@keeps_messages
def fit_fish(
    path: Source,
    options: ReadOptions = DEFAULT,
    *,
    lc_cm: float | None = None,
    log_errors: bool = False,
    progress: Progress = False,
) -> FishFits:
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
    progress
        True for a bar, or a function to call, as for `analyse`.

    Returns
    -------
    tuple
        A `FishFit` for each group; just one unless ``options.by`` is given.
    """
    if lc_cm is not None and not lc_cm > 0:
        raise InputError(f"`lc_cm`, the length of full selection, must be above 0, not {lc_cm}")
    source = as_source(path)
    fits = fit_table(read_table(source, FISH, options), Method(lc_cm, log_errors), progress)
    return FishFits(replace(fit, name=source.stem) for fit in fits)


def fit_table(table: Table, method: Method, progress: Progress = False) -> tuple[FishFit, ...]:
    """Fit each group of a table that was opened with the columns in ``FISH``.

    No group can fail as a whole: each of its fits has a status.
    """
    groups, fits = read_fish_groups(table), []
    with progress_bar("Groups", len(groups), progress) as advance:
        for group in groups:
            fits.append(_checked_for_mm(_fit_sample(group, method)))
            advance(1)
    for fit in fits:
        for outliers in fit.outliers:
            lines = named_lines(fit.measured.lines[outliers.fish])
            note(f"{outliers.oddity}; it is kept in the fits", f"{table.source}, {lines}")
    return tuple(fits)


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
            doubt._replace(inputs=(*doubt.inputs, *_MEAN)) if "linf_cm" in doubt.inputs else doubt
            for doubt in cautions
        ]
    return FishFit(measured, fits, draws, tuple(cautions), tuple(outliers), method)


def _checked_for_mm(fit: FishFit) -> FishFit:
    """Judge a fitted growth curve as one in a species file is judged."""
    curve = {name: fit.values.get(name) for name in ("linf_cm", "k_per_yr")}
    signs = suspicions(Observations((), 0.0, years=(), cautions=(), **curve))
    more = [sign._replace(inputs=_IN_UNITS_OF_LENGTH) for sign in signs]
    return replace(fit, cautions=(*fit.cautions, *more))
