"""Finding the draws in tables of settings."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from opmodel.core.names import refuse_unknown, unknown
from opmodel.core.settings import DRAW_KEYS, merged, nested
from opmodel.random_stocks.choices import Alternative, Alternatives, Choice
from opmodel.random_stocks.distributions import DISTRIBUTIONS, Distribution
from opmodel.random_stocks.formulas import Formula, Requirement
from opmodel.random_stocks.joint import Joint
from opmodel.scenario import Scenario

#: What may stand in place of one number or word.
Single = Distribution | Formula | Choice
Draw = Single | Joint | Alternatives | Requirement
#: Keys, and positions in lists, that lead to a setting.
Path = tuple[str | int, ...]


class DrawError(ValueError):
    """A fault in how a draw is written. Its cause is the fault, and its message the place."""


@cache
def dotted(path: Path) -> str:
    """Write a path as a dotted key, with positions counted from 1."""
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in path)


def is_draw(value: Any) -> bool:
    """Say whether a value is a draw, or the table of one."""
    if isinstance(value, Mapping):
        # The options of a user's mortality component may have any names.
        return bool(DRAW_KEYS & set(value)) and "type" not in value
    return isinstance(value, Draw)


def has_draws(value: Any) -> bool:
    """Say whether there is a draw anywhere in some settings."""
    if is_draw(value):
        return True
    inner = value.values() if isinstance(value, Mapping) else value
    return isinstance(value, Mapping | list | tuple) and any(map(has_draws, inner))


def parsed(value: Any, path: Path = ()) -> Any:
    """Return settings with the table of each draw turned into the draw."""
    if is_draw(value):
        draw = named_draw(value, path)
        if not isinstance(draw, Single):
            raise ValueError(f"{dotted(path)}: this kind of draw goes in the draws table")
        return draw
    if isinstance(value, Mapping):
        return {key: parsed(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, list | tuple) and has_draws(value):
        return [parsed(item, (*path, at)) for at, item in enumerate(value)]
    return value


def draws_in(value: Any, path: Path = ()) -> Iterator[tuple[Path, Single]]:
    """Yield each draw in settings that have been parsed, with its place."""
    if isinstance(value, Single):
        yield path, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from draws_in(item, (*path, key))


def named_draw(given: Any, path: Path) -> Draw:
    """Read one entry of the ``draws`` table. A plain number is a draw with no spread."""
    if isinstance(given, Draw):
        return given
    try:
        if isinstance(given, int | float | str):
            return Choice(choose=(given,))
        kinds = sorted(DRAW_KEYS & set(given)) if isinstance(given, Mapping) else []
        if len(kinds) != 1:
            raise ValueError(f"give a table with just one of {', '.join(sorted(DRAW_KEYS))}")
        if kinds == ["distribution"]:
            if str(given["distribution"]) not in DISTRIBUTIONS:
                raise ValueError(unknown("distribution", given["distribution"], DISTRIBUTIONS))
            return DISTRIBUTIONS[given["distribution"]].model_validate(given)
        if isinstance(given.get("choose"), Mapping):
            return _alternatives(given)
        others: dict[str, type[Formula | Choice | Joint | Requirement]]
        others = {"formula": Formula, "choose": Choice, "joint": Joint, "require": Requirement}
        return others[kinds[0]].model_validate(given)
    except ValueError as error:
        raise DrawError(dotted(path)) from error


def _alternatives(given: Mapping[str, Any]) -> Alternatives:
    refuse_unknown("key", given, ("choose", "title"))
    found = {}
    for name, entry in given["choose"].items():
        if not isinstance(entry, Mapping):
            raise ValueError(f"{name} must be a table of its weight and the settings that it has")
        settings = nested(entry)
        refuse_unknown("key", settings, (*Scenario.model_fields, "weight"))
        weight = settings.pop("weight", 1.0)
        if type(weight) not in (int, float) or not 0 <= weight < 1e300:
            raise ValueError(f"the weight of {name} must be a number, 0 or more")
        found[str(name)] = Alternative(parsed(settings), float(weight))
    if not any(one.weight for one in found.values()):
        raise ValueError("there must be an alternative with a weight above 0")
    return Alternatives(found, str(given.get("title", "")))


def with_alternative(settings: Mapping[str, Any], draw: Alternatives, name: str) -> dict[str, Any]:
    """Return settings as they are when an alternative is drawn."""
    own = draw.choose[name].settings
    return merged(own, settings) if draw.as_defaults else merged(settings, own)


@cache
def is_whole(path: Path) -> bool:
    """Say whether the setting at a place takes only whole numbers."""
    kinds: set[Any] = {Scenario}
    is_users_name = False
    for key in (part for part in path if isinstance(part, str)):
        if is_users_name:  # Such as a survey's, which is no setting.
            is_users_name = False
            continue
        models = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
        fields = [model.model_fields[key] for model in models if key in model.model_fields]
        kinds = {kind for field in fields for kind in _kinds(field.annotation)}
        is_users_name = any(get_origin(field.annotation) is dict for field in fields)
    return int in kinds and float not in kinds


def _kinds(annotation: Any) -> Iterator[type]:
    """The classes that an annotation is made of."""
    if isinstance(annotation, type) and not get_args(annotation):
        yield annotation
    for part in get_args(annotation):
        yield from _kinds(part)
