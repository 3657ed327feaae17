"""The options of ``fit-tags`` that set the cohort model, and the settings that they stand for."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import typer

from studies.cli import shared
from studies.errors import InputError

_ESTIMATED = "estimated"


def _model(*names: str, help: str, **details: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The cohort model", **details)


def _timing(*names: str, help: str, **details: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The cohort model's times", **details)


Reporting = Annotated[
    list[str] | None,
    _model(
        help="The share of caught tags reported, or 'estimated'. Repeat it as NAME=RATE for each "
        "fleet or fate.",
        metavar="RATE",
    ),
]
TagSurvival = Annotated[
    str | None, _model(help="The share that survive tagging, or 'estimated'.", metavar="SHARE")
]
Shedding = Annotated[
    str | None, _model(help="The rate at which a tag is shed, or 'estimated'.", metavar="RATE")
]
KeptAtFirst = Annotated[
    str | None, _model(help="The share of tags not lost at once, or 'estimated'.", metavar="SHARE")
]
Fishing = Annotated[
    Literal["yearly", "constant", "step", "effort", "catch"] | None,
    _model(help="How F varies in time. By default, yearly."),
]
FFrom = Annotated[str | None, _model(help="The years that begin a new F.", metavar="YEAR,YEAR")]
MFrom = Annotated[str | None, _model(help="The years that begin a new M.", metavar="YEAR,YEAR")]
MixingSteps = Annotated[
    int | None, _model(min=0, help="The first steps at liberty, which get Fs of their own.")
]
StepsAtLiberty = Annotated[int | None, _model(min=1, help="Follow each tag for only so long.")]
PoolFleets = Annotated[bool, _model("--pool-fleets", help="Add the fleets' returns together.")]
Season = Annotated[
    list[str] | None,
    _model(help="When a fleet opens and closes, as in nets=0.25,0.5.", metavar="FLEET=FROM,TO"),
]
LengthEdges = Annotated[
    str | None, _model(help="The lengths that begin a new class of M.", metavar="CM,CM")
]
Linf = Annotated[float | None, _model(help="Growth through the classes: the asymptotic length.")]
K = Annotated[float | None, _model(help="Growth through the classes: K.")]
AgeEdges = Annotated[str | None, _model(help="The ages that begin a new M.", metavar="AGE,AGE")]
StepsPerYear = Annotated[
    int | None, _timing(min=1, max=366, help="By default, the finest that the tables share.")
]
ReleasedAt = Annotated[
    Literal["start", "middle"] | None,
    _timing(help="When in its year, quarter or month an undated release was. By default, start."),
]
LastYear = Annotated[
    int | None,
    _timing(min=0, max=9999, metavar="YEAR", help="The last year that tags were looked for."),
]
YearsAtLiberty = Annotated[
    bool, _timing("--years-at-liberty", help="A matrix's columns are years at liberty.")
]

_AS_THEY_ARE = (
    *("fishing", "mixing_steps", "steps_at_liberty", "pool_fleets", "linf_cm", "k_per_yr"),
    *("steps_per_year", "released_at", "last_year", "years_at_liberty"),
)
_LISTS = ("f_from", "m_from", "length_edges_cm", "age_edges")
_SHARES = ("tag_survival", "shedding_per_yr", "kept_at_first")
#: The names of the command's parameters that only the cohort model takes.
NAMES = ("reporting", "season", *_SHARES, *_LISTS, *_AS_THEY_ARE)


def flag(name: str) -> str:
    """The option that sets a parameter of the command."""
    return "--" + name.replace("_", "-")


def settings_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the options that were typed, by name, into settings of the cohort model."""
    settings = {name: given[name] for name in (*_AS_THEY_ARE, "starts") if name in given}
    settings |= {name: _list(name, given[name]) for name in _LISTS if name in given}
    settings |= {name: _share(name, given[name]) for name in _SHARES if name in given}
    if "season" in given:
        seasons = shared.pairs("--season", given["season"])
        settings["seasons"] = {
            fleet: shared.numbers("--season", text, 2, least=-1) for fleet, text in seasons.items()
        }
    if "efficiency" in given:
        if "reporting" in given:
            raise InputError("--efficiency and --reporting mean the same here; give one of them")
        settings["reporting"] = given["efficiency"]
    elif texts := given.get("reporting"):
        if len(texts) == 1 and "=" not in texts[0]:
            settings["reporting"] = _share("reporting", texts[0])
            if settings["reporting"] == 0:
                raise InputError("--reporting: with a rate of 0, no tag would come back")
        else:
            rates = shared.pairs("--reporting", texts)
            settings["reporting"] = {key: _share("reporting", text) for key, text in rates.items()}
    return settings


def _list(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag(name)}: {text!r} is not numbers with commas between") from None


def _share(name: str, text: str) -> float | str:
    from studies.io.cells import number

    if text.lower() == _ESTIMATED:
        return _ESTIMATED
    value, most = number(text, "."), 50 if name == "shedding_per_yr" else 1
    if value is None or not 0 <= value <= most:
        raise InputError(f"{flag(name)}: {text!r} is not a number from 0 to {most}, or 'estimated'")
    return value
