"""Reading a file of lengths, and fitting each of its groups by one method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from estimators.results import Estimate, Status
from opmodel.core.names import unknown
from studies.errors import InputError, located
from studies.groups import NoEstimateError, fit_groups
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.lengths import methods
from studies.lengths.commands import FitLengths
from studies.lengths.read.bins import AS_THEY_ARE, Binning
from studies.lengths.read.frequencies import read_length_groups
from studies.lengths.read.means import read_mean_groups
from studies.lengths.results import GROWTH, GrowthSource, KnownGrowth, LengthFit, LengthFits
from studies.output.progress import Progress
from studies.output.report import keeps_messages


class _Method(NamedTuple):
    """How a method is run, and the estimates that even a group with no fit is listed with."""

    run: Callable[[Any, KnownGrowth, Mapping[str, Any]], LengthFit]
    gives: tuple[str, ...]


_METHODS = {
    "elefan": _Method(methods.elefan, GROWTH),
    "mixture": _Method(methods.mixture, GROWTH),
    "catch-curve": _Method(methods.catch_curve, ("Z",)),
    "powell-wetherall": _Method(methods.powell_wetherall, ("Z", "Z_over_K", "linf_cm")),
    "beyer": _Method(methods.beyer, ("M",)),
    "mean-length": _Method(methods.mean_length, ("Z", "M")),
}


@keeps_messages
def fit_lengths(
    path: Source,
    method: str = "elefan",
    options: ReadOptions = DEFAULT,
    binning: Binning = AS_THEY_ARE,
    *,
    progress: Progress = False,
    **settings: Any,
) -> LengthFits:
    """Estimate growth or mortality from a file of lengths, as ``opmodel fit-lengths`` does.

    Parameters
    ----------
    path
        Data as for `read_lengths`, or with ``"mean-length"``, as for `read_mean_lengths`.
    method
        For growth, ``"elefan"`` or ``"mixture"``. For mortality, ``"catch-curve"``,
        ``"powell-wetherall"``, ``"beyer"`` or ``"mean-length"``.
    options
        How to read the file, and with ``by``, how to divide its rows into groups.
    binning
        How to put its lengths into bins and samples.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`.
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
    data = as_source(path)
    settings = {name: value for name, value in settings.items() if value is not None}
    _check_settings(method, settings)
    source = None
    if _METHODS[method].gives != GROWTH:
        source = GrowthSource(method, settings)
        settings = {n: value for n, value in settings.items() if n not in (*GROWTH, "species")}
    groups: Sequence[tuple[Mapping[str, str], Any]]
    if method == "mean-length":
        lc_cm, ignore_effort = settings.pop("lc_cm", None), settings.pop("ignore_effort", False)
        groups = read_mean_groups(data, options, binning, lc_cm, ignore_effort)
    else:
        groups = read_length_groups(data, options, binning)
    known = [
        source.of(title_of(labels)) if source and record else KnownGrowth()
        for labels, record in groups
    ]
    blank = dict.fromkeys(_METHODS[method].gives, Estimate())

    def fit(group: tuple[Any, KnownGrowth]) -> LengthFit:
        if group[0] is None:
            raise NoEstimateError("this group has no fish", Status.MISSING_INPUT)
        return _METHODS[method].run(*group, settings)

    with_growth = [
        (labels, (record, one)) for (labels, record), one in zip(groups, known, strict=True)
    ]
    with located(data):
        fits = fit_groups(with_growth, fit, lambda verdict: LengthFit(verdict, blank), progress)
    return LengthFits(
        _with_verdict(replace(one, method=method, labels=labels, growth=curve, name=data.stem))
        for (labels, one), curve in zip(fits, known, strict=True)
    )


def _check_settings(method: str, settings: Mapping[str, Any]) -> None:
    """Refuse what the command would. Its ``no_flagging`` is the method's ``flagging``."""
    fields = FitLengths.fields()
    names = [name.removeprefix("no_") for name in fields if fields[name].setting.methods]
    for name in settings.keys() - set(names):
        raise InputError(unknown("setting", name, names))
    declared = {name: value for name, value in settings.items() if name != "flagging"}
    FitLengths(method=method, no_flagging=not settings.get("flagging", True), **declared).check()


def _with_verdict(fit: LengthFit) -> LengthFit:
    """Add any doubt about the known growth, and give each estimate the fit's status."""
    used = ("k_per_yr",) if fit.method == "powell-wetherall" else GROWTH
    verdict = fit.verdict.doubting(*(fit.growth.cautions.get(name, "") for name in used))
    estimates = {
        name: replace(one if fit.converged else Estimate(), **verdict._asdict())
        for name, one in fit.estimates.items()
    }
    return replace(fit, verdict=verdict, estimates=estimates)
