"""A scenario that gives each replicate a stock of its own.

The draws are first found in its tables of settings, and then made anew for each replicate.
"""

import graphlib
import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from opmodel.core.names import refuse_unknown, unknown
from opmodel.core.reprs import short_repr
from opmodel.core.settings import DRAW_KEYS, merged, nested
from opmodel.core.streams import Streams
from opmodel.random_stocks.distributions import (
    DISTRIBUTIONS,
    Alternative,
    Alternatives,
    Choice,
    Distribution,
    Joint,
    NoDrawError,
    word,
)
from opmodel.random_stocks.formulas import FUNCTIONS, Formula, Requirement, evaluated, names_in
from opmodel.scenario import Scenario
from opmodel.stock.mortality import Component

# Finding the draws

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


def parse_draws(value: Any, path: Path = ()) -> Any:
    """Return settings with the table of each draw turned into the draw."""
    if is_draw(value):
        draw = parse_draw(value, path)
        if not isinstance(draw, Single):
            raise ValueError(f"{dotted(path)}: this kind of draw goes in the draws table")
        return draw
    if isinstance(value, Mapping):
        return {key: parse_draws(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, list | tuple) and has_draws(value):
        return [parse_draws(item, (*path, at)) for at, item in enumerate(value)]
    return value


def draws_in(value: Any, path: Path = ()) -> Iterator[tuple[Path, Single]]:
    """Yield each draw in settings that have been parsed, with its place."""
    if isinstance(value, Single):
        yield path, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from draws_in(item, (*path, key))


def parse_draw(given: Any, path: Path) -> Draw:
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
    options = {}
    for name, entry in given["choose"].items():
        if not isinstance(entry, Mapping):
            raise ValueError(f"{name} must be a table of its weight and the settings that it has")
        settings = nested(entry)
        refuse_unknown("key", settings, (*Scenario.model_fields, "weight"))
        weight = settings.pop("weight", 1.0)
        if type(weight) not in (int, float) or not 0 <= weight < 1e300:
            raise ValueError(f"the weight of {name} must be a number, 0 or more")
        options[str(name)] = Alternative(parse_draws(settings), float(weight))
    if not any(option.weight for option in options.values()):
        raise ValueError("there must be an alternative with a weight above 0")
    return Alternatives(options, str(given.get("title", "")))


def with_alternative(settings: Mapping[str, Any], draw: Alternatives, name: str) -> dict[str, Any]:
    """Return settings as they are when an alternative is drawn."""
    chosen = draw.choose[name].settings
    return merged(chosen, settings) if draw.as_defaults else merged(settings, chosen)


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


# Making the draws

#: A replicate is given up after this many stocks that cannot be simulated,
MOST_REFUSED = 100
#: or after this many tries in all, most of which failed a requirement.
MOST_TRIES = 10_000
#: The pairs of ages that may be fractions only where the year has steps.
_AGE_SPANS = (("truth", "ages"), ("stock", "mortality_level", "ages"))
UniformSource = Callable[[str], float]


@short_repr("values", "refused")
@dataclass(frozen=True)
class DrawnStock:
    """What one replicate drew.

    Parameters
    ----------
    scenario
        Its stock, and how that is observed.
    values
        Each draw by name. One that stands in place of a setting is named by the setting's key.
    refused
        Why each earlier draw of this replicate could not be simulated, if there were any.
    """

    scenario: Scenario
    values: Mapping[str, float | str]
    refused: tuple[ValueError, ...]


class DrawnScenario:
    """A scenario in which any number may be drawn anew for each replicate.

    Each draw has its own random numbers, so adding or changing one leaves the others as they were.

    Parameters
    ----------
    draws
        Draws by name, for formulas to use. Joint draws, weighted alternatives and requirements go
        here.
    **sections
        The sections of a `Scenario` as dictionaries, with a draw in place of any number.

    Examples
    --------
    >>> from opmodel import Uniform
    >>> drawn = DrawnScenario(stock={"species": "blue-shark", "temp_c": Uniform(min=10, max=20)})
    >>> 10 < drawn.draw(Streams(1, range(5)), row=2).scenario.stock.temp_c < 20
    True
    """

    def __init__(self, draws: Mapping[str, Any] | None = None, **sections: Any) -> None:
        refuse_unknown("section", sections, Scenario.model_fields)
        self.sections: dict[str, Any] = parse_draws(sections)
        given = {name: parse_draw(entry, ("draws", name)) for name, entry in (draws or {}).items()}
        self.draws: dict[str, Draw] = given
        self._order = _in_working_order(given, [draw for _, draw in self.in_place()])

    def in_place(self) -> Iterator[tuple[str, Single]]:
        """Yield each draw that stands in place of a setting, with the setting's key."""
        tables = [self.sections]
        for draw in self.draws.values():
            if isinstance(draw, Alternatives) and not draw.as_defaults:
                tables += [dict(option.settings) for option in draw.choose.values()]
        for table in tables:
            for path, single in draws_in(table):
                yield dotted(path), single

    def stored(self) -> dict[str, tuple[str, ...]]:
        """Name each value that `draw` may give, with the words that it can be; none if a number."""
        by_name: dict[str, tuple[str, ...]] = {}
        for name, draw in self.draws.items():
            by_name |= dict.fromkeys(_gives(name, draw), ())
            if isinstance(draw, Choice | Alternatives):
                by_name[name] = draw.words
        for key, single in self.in_place():
            if not isinstance(single, Formula):
                words = single.words if isinstance(single, Choice) else ()
                by_name[key] = tuple(dict.fromkeys((*by_name.get(key, ()), *words)))
        return by_name

    def draw(
        self, streams: Streams, row: int, taking: Mapping[str, str] | None = None
    ) -> DrawnStock:
        """Draw one replicate's stock. One that cannot be simulated is drawn again, whole.

        Parameters
        ----------
        streams, row
            The random streams of some replicates, and this one's position among them, from 0.
        taking
            Alternatives to take whatever is drawn, by the name of their draw.
        """
        refused: list[ValueError] = []
        for attempt in range(MOST_TRIES):

            def uniform(purpose: str, attempt: int = attempt) -> float:
                return streams.uniform(row, f"draw {attempt} {purpose}")

            try:
                values = self._named(uniform, streams.replicates[row], taking or {})
                if values is not None:
                    with_draws = self._settings(values)
                    settings = _fill_draws(with_draws, (), uniform, values)
                    _round_yearly_ages(with_draws, settings, values)
                    return DrawnStock(Scenario(**settings), values, tuple(refused))
            except NoDrawError:
                raise
            except ValueError as error:
                refused.append(error)
                if len(refused) == MOST_REFUSED:
                    raise refused[0] from None
        raise NoDrawError(f"none of {MOST_TRIES:,} draws met the requirements")

    def _named(
        self, uniform: UniformSource, replicate: int, taking: Mapping[str, str]
    ) -> dict[str, Any] | None:
        """The values of the named draws, or None if they fail a requirement."""
        values: dict[str, Any] = {}
        for name in self._order:
            draw = self.draws[name]
            if isinstance(draw, Formula):
                values[name] = evaluated(draw.formula, values)
            elif isinstance(draw, Distribution | Choice):
                value = draw.quantile(uniform(name))
                values[name] = word(value) if isinstance(value, bool) else value
            elif isinstance(draw, Joint):
                values |= draw.drawn(uniform)
            elif isinstance(draw, Alternatives):
                values[name] = taking.get(name) or draw.picked(uniform(name), replicate)
                values |= draw.choose[values[name]].values
            elif not evaluated(draw.require, values):
                return None
        return values

    def _settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        settings = self.sections
        for name, draw in self.draws.items():
            if isinstance(draw, Alternatives):
                settings = with_alternative(settings, draw, values[name])
        return settings


def _fill_draws(setting: Any, path: Path, uniform: UniformSource, values: dict[str, Any]) -> Any:
    """Settings with a value in place of each draw. Those values are added to ``values``."""
    if isinstance(setting, dict):
        table = {
            key: _fill_draws(item, (*path, key), uniform, values) for key, item in setting.items()
        }
        # A user's mortality component stands as its own type, beside its options.
        is_component = "type" in table and isinstance(table["type"], Component)
        return table.pop("type").configure(**table) if is_component else table
    if isinstance(setting, list):
        return [_fill_draws(item, (*path, at), uniform, values) for at, item in enumerate(setting)]
    if isinstance(setting, Formula):
        number = evaluated(setting.formula, values)
        return round(number) if is_whole(path) else number
    if not isinstance(setting, Distribution | Choice):
        return setting
    key = dotted(path)
    value = setting.quantile(uniform(key))
    if isinstance(value, float) and is_whole(path):
        value = round(value)
    values[key] = word(value) if isinstance(value, bool) else value
    return value


def _round_yearly_ages(
    with_draws: dict[str, Any], settings: dict[str, Any], values: dict[str, Any]
) -> None:
    """Round the ages that were drawn, in place, if the stock has one step a year."""
    if _look_up(settings, ("stock", "steps_per_year")) not in (None, 1):
        return
    for path in _AGE_SPANS:
        for place, _ in draws_in(_look_up(with_draws, path), path):
            ages, at = _look_up(settings, path), place[-1]
            if isinstance(ages, list) and isinstance(at, int) and isinstance(ages[at], float):
                ages[at] = round(ages[at])
                if dotted(place) in values:
                    values[dotted(place)] = ages[at]


def _look_up(settings: Any, path: Path) -> Any:
    """The setting at a place in some tables, or None."""
    for key in path:
        settings = settings.get(key) if isinstance(settings, dict) else None
    return settings


def _gives(name: str, draw: Draw) -> list[str]:
    """The names of the values that a draw gives."""
    if isinstance(draw, Joint):
        return list(draw.joint)
    if isinstance(draw, Alternatives):
        return list(
            dict.fromkeys([name, *(n for option in draw.choose.values() for n in option.values)])
        )
    return [] if isinstance(draw, Requirement) else [name]


def _uses(draw: Draw) -> set[str]:
    if isinstance(draw, Requirement):
        return names_in(draw.require)
    return names_in(draw.formula) if isinstance(draw, Formula) else set()


def _in_working_order(draws: Mapping[str, Draw], in_place: list[Single]) -> list[str]:
    """Put each named draw after those that it uses, having checked every name."""
    owner: dict[str, str] = {}
    for name, draw in draws.items():
        for given in _gives(name, draw):
            usable = re.fullmatch(r"[A-Za-z]\w*", given, re.ASCII) and not keyword.iskeyword(given)
            if not usable or given in FUNCTIONS or owner.setdefault(given, name) != name:
                raise ValueError(
                    f"draws.{name}: the name {given!r} is taken, or has more than letters, digits "
                    "and underscores"
                )
    for draw in (*draws.values(), *in_place):
        try:
            refuse_unknown("draw", sorted(_uses(draw)), owner)
        except ValueError as error:
            raise ValueError(f"in the formula {str(draw)!r}: {error}") from error
    needs = {name: sorted(owner[used] for used in _uses(draw)) for name, draw in draws.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"draws: {' needs '.join(reversed(error.args[1]))}") from error
