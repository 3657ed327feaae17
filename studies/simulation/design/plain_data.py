"""Settings as plain data: tables that a factor can change, and JSON that a result can keep.

The mortality components that such tables name by their file are loaded here too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from estimators.contract import Estimator
from opmodel.core.settings import as_list, nested
from opmodel.observed.targets import Target
from opmodel.random_stocks.distributions import Alternatives, Joint
from opmodel.random_stocks.scenario import DrawnScenario, has_draws, is_draw
from opmodel.scenario import Scenario
from opmodel.stock.mortality import BUILT_IN, Component
from studies.plugins import Loader, UserCode, is_built_in


def as_tables(value: Any) -> Any:
    """Turn settings objects into plain tables, so that a factor can change a key inside them."""
    if isinstance(value, BaseModel) and not isinstance(value, Component):
        kept = value.model_fields_set | {"distribution"}
        value = {key: item for key, item in value if key in kept}
    if isinstance(value, Mapping):
        return {str(key): as_tables(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and has_draws(value):
        return [as_tables(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def as_plain_data(value: Any, user_code: UserCode, with_defaults: bool) -> Any:
    """Turn settings into JSON data. A user's function becomes its name and a hash of its code."""
    if isinstance(value, DrawnScenario):
        value = _identity_of(value)
    elif isinstance(value, Estimator):
        kept = {"id": value.id, "function": value.function, "at_age": value.at_age}
        kept |= {"estimates": value.estimates, "log_sd": value.log_sd, "parts": value.parts}
        shorthand = Target(value.estimates, ("age",) if value.at_age else ())
        if value.target != shorthand and not is_built_in(value.function):
            kept["target"] = asdict(value.target)
        value = kept | {"options": (value.defaults if with_defaults else {}) | dict(value.options)}
    elif isinstance(value, BaseModel):
        fields = type(value).model_fields
        value = {
            key: item
            for key, item in value
            if with_defaults
            or key in ("type", "distribution")
            or item != fields[key].get_default(call_default_factory=True)
        }
    if isinstance(value, Mapping):
        return {
            str(key): as_plain_data(item, user_code, with_defaults) for key, item in value.items()
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_plain_data(item, user_code, with_defaults) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    if callable(value) and is_built_in(value):
        return "built in"
    return f"{getattr(value, '__name__', 'object')}, code {user_code.fingerprint(value)}"


def _identity_of(value: Any) -> Any:
    """What decides a drawn scenario's numbers, with the order of choices but no titles."""
    if isinstance(value, DrawnScenario):
        return _identity_of({**value.sections, "draws": value.draws})
    if isinstance(value, Alternatives):
        listed = [[name, _identity_of(vars(one))] for name, one in value.choose.items()]
        return {"choose": listed, "in_turn": value.in_turn}
    if isinstance(value, Joint):
        variables = [[name, _identity_of(one)] for name, one in value.joint.items()]
        return {"joint": variables, "correlations": value.correlations}
    if isinstance(value, BaseModel) and "title" in type(value).model_fields:
        return value.model_dump(exclude={"title"})
    if isinstance(value, Mapping):
        return {key: _identity_of(item) for key, item in value.items()}
    return list(map(_identity_of, value)) if isinstance(value, list) else value


def settings_in_common(stocks: Sequence[Scenario], plain: Callable[[Any], Any]) -> Any:
    """Every setting of some stocks, with the word "drawn" for those that they differ in."""

    def common(values: list[Any]) -> Any:
        if all(isinstance(one, dict) for one in values):
            return {key: common([one.get(key) for one in values]) for key in values[0]}
        return values[0] if all(one == values[0] for one in values) else "drawn"

    return common([plain(stock) for stock in stocks])


def draws_in_words(scenario: DrawnScenario) -> list[dict[str, str]]:
    """For a report: each draw's name, its title if it has one, and how it is drawn."""
    rows = []
    for name, draw in (*scenario.draws.items(), *scenario.in_place()):
        if isinstance(draw, Joint):
            rows += [
                {
                    "name": part,
                    "title": marginal.title,
                    "how": f"{marginal}; drawn jointly, as {name}",
                }
                for part, marginal in draw.joint.items()
            ]
        else:
            rows.append({"name": name, "title": getattr(draw, "title", ""), "how": str(draw)})
    return rows


def with_user_components(settings: Mapping[str, Any], loader: Loader) -> dict[str, Any]:
    """Return a scenario's settings with each named component loaded, in its alternatives too."""
    found = dict(settings)
    stock = settings.get("stock")
    if isinstance(stock, Mapping) and "mortality" in stock and not is_draw(stock["mortality"]):
        components = [_loaded(entry, loader) for entry in as_list(stock["mortality"])]
        found["stock"] = {**stock, "mortality": components}
    if isinstance(settings.get("draws"), Mapping):
        found["draws"] = {name: _in_draw(draw, loader) for name, draw in settings["draws"].items()}
    return found


def _in_draw(draw: Any, loader: Loader) -> Any:
    if not (isinstance(draw, Mapping) and isinstance(draw.get("choose"), Mapping)):
        return draw
    alternatives = {
        name: with_user_components(nested(changes), loader)
        if isinstance(changes, Mapping)
        else changes
        for name, changes in draw["choose"].items()
    }
    return {**draw, "choose": alternatives}


def _loaded(entry: Any, loader: Loader) -> Any:
    kind = entry.get("type") if isinstance(entry, Mapping) else None
    component = isinstance(kind, str) and kind not in BUILT_IN and loader.component(kind)
    if not component:
        return entry
    options = {key: value for key, value in entry.items() if key != "type"}
    # Options that are drawn are set anew for each replicate.
    drawn = any(map(has_draws, options.values()))
    return {"type": component, **options} if drawn else component.configure(**options)
