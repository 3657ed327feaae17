"""Reading a file of lengths, and fitting each of its groups by one method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from estimators.results import Estimate, Status, Verdict
from studies.errors import InputError
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions
from studies.lengths import growth, mortality
from studies.lengths.read.binning import AS_THEY_ARE, Binning
from studies.lengths.read.files import read_length_groups, read_mean_groups
from studies.lengths.results import LengthFit
from studies.lengths.settings import GROWTH, GrowthSource, KnownGrowth, check_settings, with_flags
from studies.output.progress import progress_bar


class _Method(NamedTuple):
    """How a method is run, and the estimates that even a group with no fit is listed with."""

    run: Callable[[Any, KnownGrowth, Mapping[str, Any]], LengthFit]
    gives: tuple[str, ...]


_METHODS = {
    "elefan": _Method(growth.elefan, GROWTH),
    "mixture": _Method(growth.mixture, GROWTH),
    "catch-curve": _Method(mortality.catch_curve, ("Z",)),
    "powell-wetherall": _Method(mortality.powell_wetherall, ("Z", "Z_over_K", "linf_cm")),
    "beyer": _Method(mortality.beyer, ("M",)),
    "mean-length": _Method(mortality.mean_length, ("Z", "M")),
}


def fit_lengths(
    path: str | Path,
    method: str = "elefan",
    options: ReadOptions = DEFAULT,
    binning: Binning = AS_THEY_ARE,
    *,
    progress: bool = False,
    **settings: Any,
) -> tuple[LengthFit, ...]:
    """Estimate growth or mortality from a file of lengths, as ``opmodel fit-lengths`` does.

    Parameters
    ----------
    path
        A file as for `read_lengths`, or with ``"mean-length"``, as for `read_mean_lengths`.
    method
        For growth, ``"elefan"`` or ``"mixture"``. For mortality, ``"catch-curve"``,
        ``"powell-wetherall"``, ``"beyer"`` or ``"mean-length"``.
    options
        How to read the file, and with ``by``, how to divide its rows into groups.
    binning
        How to put its lengths into bins and samples.
    progress
        Whether to show a progress bar.
    **settings
        The command's other options, such as ``window=7``. They are those of the method's own
        function, such as `estimators.fit_elefan`. Mortality needs ``linf_cm`` and ``k_per_yr``, or
        ``species``: anything that `read_stocks` takes. ``"mean-length"`` also takes the ``lc_cm``
        and ``ignore_effort`` of `read_mean_lengths`, and ``"powell-wetherall"`` a ``seed``.

    Returns
    -------
    tuple
        A `LengthFit` for each group; just one unless ``options.by`` is given.
    """
    settings = {name: value for name, value in settings.items() if value is not None}
    check_settings(method, settings)
    source = None
    if _METHODS[method].gives != GROWTH:
        source = GrowthSource(method, settings)
        settings = {n: value for n, value in settings.items() if n not in (*GROWTH, "species")}
    groups: Sequence[tuple[Mapping[str, str], Any]]
    if method == "mean-length":
        lc_cm, ignore_effort = settings.pop("lc_cm", None), settings.pop("ignore_effort", False)
        groups = read_mean_groups(Path(path), options, binning, lc_cm, ignore_effort)
    else:
        groups = read_length_groups(Path(path), options, binning)
    fits = []
    with progress_bar(method, len(groups) if len(groups) > 1 else None, progress) as advance:
        for labels, record in groups:
            known = source.of(title_of(labels)) if source and record else KnownGrowth()
            fit = _fitted(method, record, known, settings)
            fits.append(replace(fit, method=method, labels=labels, growth=known))
            advance(1)
    refused = [fit for fit in fits if fit.verdict.status == Status.ERROR]
    if refused and all(fit.model is None for fit in fits):
        raise InputError(f"{_place(path, refused[0])}: {refused[0].verdict.reason}")
    return tuple(fits)


def _fitted(method: str, record: Any, known: KnownGrowth, settings: Mapping[str, Any]) -> LengthFit:
    """Fit one group. What the method refuses is a failure, since other groups may do."""
    run, gives = _METHODS[method]
    blank = dict.fromkeys(gives, Estimate())
    if record is None:
        fit = LengthFit(Verdict(Status.MISSING_INPUT, "this group has no fish"), blank)
    else:
        try:
            fit = run(record, known, settings)
        except ValueError as error:
            fit = LengthFit(Verdict(Status.ERROR, with_flags(str(error))), blank)
    used = ("k_per_yr",) if method == "powell-wetherall" else GROWTH
    verdict = fit.verdict.doubting(*(known.cautions.get(name, "") for name in used))
    estimates = {
        name: replace(one if fit.converged else Estimate(), **verdict._asdict())
        for name, one in fit.estimates.items()
    }
    return replace(fit, verdict=verdict, estimates=estimates)


def _place(path: str | Path, fit: LengthFit) -> str:
    return f"{path}, {fit.title}" if fit.labels else str(path)
