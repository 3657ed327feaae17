"""Every estimator that can be named by id: the built-in ones, and those of installed packages.

A built-in estimator is found because its module is listed here. A package offers its own through
the entry point ``opmodel.estimators``. The default set, and the order of tables, are here too.
"""

import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from estimators.contract import Estimator
from opmodel.core.names import refuse_unknown

ENTRY_POINTS = "opmodel.estimators"
#: In the order that listings and the set "all" follow. `get` imports them only as far as the id
#: that it wants, so the formulas, which need neither SciPy nor numba, come first.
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
#: The eight of Siegfried and Sansó's Table 2, in its order.
TABLE_2 = (
    "hoenig_1983",
    "jensen_1996_tmat",
    "jensen_1996_k",
    "rikhter_efanov_1976",
    "peterson_wroblewski_1984",
    "lorenzen_1996",
    "mcgurk_1987",
    "chen_watanabe_1989",
)
#: Those, and the others that Maunder et al. (2023) recommend.
DEFAULT = (*TABLE_2, "hamel_cope_2022", "hamel_cope_2022_k", "then_2015_growth", "hamel_2015_gsi")
#: The order of groups in tables; any other group follows.
GROUPS = ("Constant", "Weight-based", "Length-based", "Age-based")


@cache
def _declared_in(module: str) -> dict[str, Estimator]:
    values = vars(import_module(f"estimators.{module}")).values()
    return {value.id: value for value in values if isinstance(value, Estimator)}


@cache
def built_in() -> dict[str, Estimator]:
    """Our own estimators by id, as declared."""
    return {name: member for module in _MODULES for name, member in _declared_in(module).items()}


@cache
def installed() -> dict[str, Estimator]:
    """The estimators that installed packages offer, by id. A broken one is a warning."""
    offered: dict[str, Estimator] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            if not isinstance(loaded, Estimator):
                raise TypeError("it is not decorated with @estimator")
            if loaded.id in built_in() or loaded.id in offered:
                raise ValueError(f"the id {loaded.id} is taken")
            offered[loaded.id] = loaded
        except Exception as error:
            warnings.warn(
                f"the installed estimator {entry.value} is left out: {error}", stacklevel=2
            )
    return offered


def registered() -> dict[str, Estimator]:
    """All estimators by id, as declared: the built-in ones, and those of installed packages."""
    return built_in() | installed()


def get(name: str, /, **options: Any) -> Estimator:
    """The estimator with this id, with any options set.

    Parameters
    ----------
    name
        An id from ``opmodel list estimators``.
    **options
        The estimator's own, such as ``first_age=3`` for a catch curve.
    """
    for module in _MODULES:
        if name in _declared_in(module):
            return _declared_in(module)[name].configure(**options)
    known = registered()
    refuse_unknown("estimator", [name], known)
    return known[name].configure(**options)


def ready_to_run() -> list[Estimator]:
    """Every estimator of mortality that needs no option to be given, the default set first."""
    known = registered()
    ready = [get(name) for name in dict.fromkeys([*DEFAULT, *known]) if not known[name].unset]
    return [member for member in ready if not all(part.target.is_growth for part in member.split())]


def group_rank(group: str) -> int:
    """A group's place in tables. Groups that are not in `GROUPS` share the last."""
    return GROUPS.index(group) if group in GROUPS else len(GROUPS)


def in_table_order(names: Sequence[str], groups: Sequence[str]) -> list[str]:
    """Constant, weight-based, length-based, age-based, then the other groups as they come."""
    order = {
        name: (group_rank(g), list(groups).index(g)) for name, g in zip(names, groups, strict=True)
    }
    return sorted(names, key=order.__getitem__)
