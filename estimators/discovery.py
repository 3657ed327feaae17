"""Finding declared estimators by id, in our own modules and in installed packages.

An estimator may be built from others that it names, so the contract has to look ids up. This
module therefore knows nothing of the contract: it is told which class to look for.
"""

import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from opmodel.core.names import refuse_unknown

ENTRY_POINTS = "opmodel.estimators"
#: In the order that listings and the set "all" follow.
_MODULES = (
    "life_history.constant_m",
    "life_history.m_at_age",
    "life_history.scaled",
    "life_history.by_year",
    "life_history.priors",
    "ages.catch_curve",
    "lengths.methods",
    "lengths.growth_sources",
    "lengths.from_lengths",
    "ages.z_effort",
    "ages.summaries",
    "tagging.simple",
    "tagging.hoenig",
    "tagging.cohort.methods",
    "tagging.methods",
    "tagging.reconstruction",
    "assessment.methods",
    "predation.methods",
)


@cache
def built_in(kind: type) -> dict[str, Any]:
    """Every object of this class that our own modules declare, by id."""
    modules = [import_module(f"estimators.{name}") for name in _MODULES]
    values = [value for module in modules for value in vars(module).values()]
    declared: list[Any] = [value for value in values if isinstance(value, kind)]
    return {value.id: value for value in declared}


@cache
def installed(kind: type) -> dict[str, Any]:
    """Every object of this class that an installed package offers. A broken one is a warning."""
    found: dict[str, Any] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            name = getattr(loaded, "id", "")
            if not isinstance(loaded, kind):
                raise TypeError("it is not decorated with @estimator")
            if name in built_in(kind) or name in found:
                raise ValueError(f"the id {name} is taken")
            found[name] = loaded
        except Exception as error:
            warnings.warn(
                f"the installed estimator {entry.value} is left out: {error}", stacklevel=2
            )
    return found


def find(kind: type, name: str) -> Any:
    """The built-in or installed object with this id."""
    known = built_in(kind) | installed(kind)
    refuse_unknown("estimator", [name], known)
    return known[name]
