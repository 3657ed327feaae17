"""Which model ``fit-tags`` fits, and the refusal of options that the model has no use for."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import typer

from studies.cli.cohort_options import NAMES, flag, settings_of
from studies.errors import InputError
from studies.io.options import ReadOptions
from studies.tagging.read.conversion import SIMPLE_RATES, SimpleGroup, one_rate, read_for_simple
from studies.tagging.read.layouts import is_programme, suits_multi_state
from studies.tagging.read.settings import is_for_cohorts, settings_file
from studies.tagging.read.timing import TagTiming

#: The names of the command's parameters that only the multi-state model takes.
_MULTI_STATE = ("start_m", "update", "steps", "bounds", "posterior")


def typed_options(context: typer.Context) -> dict[str, Any]:
    """Give the values of the parameters that the user typed, by name."""
    sources = {name: context.get_parameter_source(name) for name in context.params}
    return {
        name: context.params[name]
        for name, source in sources.items()
        if source is not None and source.name != "DEFAULT"
    }


def defaults_to_cohort(
    data: list[Path], typed: Mapping[str, Any], model: Path | None, options: ReadOptions
) -> bool:
    """Tell whether the cohort model is to be fitted, though the user has not named it."""
    if "method" in typed:
        return False
    if typed.keys() & set(NAMES) or is_for_cohorts(settings_file(data, model)):
        # Regions are not pooled unless the user names the method.
        return not is_programme(data, options)
    return not suits_multi_state(data, options, typed.get("efficiency"))


def cohort_settings(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings of the cohort model that the options stand for."""
    _refuse(typed, _MULTI_STATE, "the multi-state model, and these data get the cohort model")
    return settings_of(typed)


def multi_state_path(data: list[Path], typed: Mapping[str, Any]) -> Path:
    """Give the one path that the multi-state model reads."""
    advice = "; for this model, the reporting rate is --efficiency" if "reporting" in typed else ""
    _refuse(typed, NAMES, f"--method cohort, which pools any regions{advice}")
    if len(data) > 1:
        raise InputError(
            "the multi-state model reads one folder or workbook, with tables named releases, "
            "recoveries, effort and efficiency; several files are for --method cohort"
        )
    return data[0]


def simple_groups(
    data: list[Path], typed: Mapping[str, Any], model: Path | None, options: ReadOptions
) -> list[SimpleGroup]:
    """Read the data for ``--simple``, which takes the options for times, and two rates."""
    taken = (*TagTiming.model_fields, *SIMPLE_RATES)
    _refuse(typed, [name for name in NAMES if name not in taken], "the cohort model, not --simple")
    settings = settings_of(typed)
    reporting, survival = (one_rate(name, settings.get(name)) for name in SIMPLE_RATES)
    timing = TagTiming(**{key: settings[key] for key in TagTiming.model_fields if key in settings})
    return read_for_simple(data, model, timing, options, reporting, survival)


def _refuse(typed: Mapping[str, Any], names: Collection[str], whose: str) -> None:
    for name in names:
        if name in typed:
            raise InputError(f"{flag(name)} is for {whose}")
