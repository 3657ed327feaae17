"""Loading the mortality components that a study names by their file."""

from collections.abc import Mapping
from typing import Any

from opmodel.core.settings import as_list, nested
from opmodel.random_stocks.parsing import has_draws, is_draw
from opmodel.stock.mortality import BUILT_IN
from studies.plugins import Loader


def with_user_components(settings: Mapping[str, Any], loader: Loader) -> dict[str, Any]:
    """Return a scenario's settings with each named component loaded, in its alternatives too."""
    found = dict(settings)
    stock = settings.get("stock")
    if isinstance(stock, Mapping) and "mortality" in stock and not is_draw(stock["mortality"]):
        components = [_loaded(entry, loader) for entry in as_list(stock["mortality"])]
        found["stock"] = {**stock, "mortality": components}
    if isinstance(settings.get("draws"), Mapping):
        found["draws"] = {name: _in_draw(own, loader) for name, own in settings["draws"].items()}
    return found


def _in_draw(draw: Any, loader: Loader) -> Any:
    if not (isinstance(draw, Mapping) and isinstance(draw.get("choose"), Mapping)):
        return draw
    alternatives = {
        name: with_user_components(nested(own), loader) if isinstance(own, Mapping) else own
        for name, own in draw["choose"].items()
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
