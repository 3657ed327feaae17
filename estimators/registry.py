"""Every estimator that can be named: the built-in ones, and those of installed packages."""

from collections.abc import Sequence
from typing import Any

from estimators import discovery
from estimators.contract import Estimator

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


def built_in() -> dict[str, Estimator]:
    """Our own estimators by id, as declared."""
    return discovery.built_in(Estimator)


def registered() -> dict[str, Estimator]:
    """All estimators by id, as declared: the built-in ones, and those of installed packages."""
    return built_in() | discovery.installed(Estimator)


def get(name: str, /, **options: Any) -> Estimator:
    """The estimator with this id, with any options set.

    Parameters
    ----------
    name
        An id from ``opmodel list estimators``.
    **options
        The estimator's own, such as ``first_age=3`` for a catch curve.
    """
    declared: Estimator = discovery.find(Estimator, name)
    return declared.configure(**options)


def ready_to_run() -> list[Estimator]:
    """Every estimator of mortality that needs no option to be given, the default set first."""
    known = registered()
    ready = [get(name) for name in dict.fromkeys([*DEFAULT, *known]) if not known[name].unset]
    return [one for one in ready if not all(own.target.is_growth for own in one.split())]


def group_rank(group: str) -> int:
    """A group's place in tables. Groups that are not in `GROUPS` share the last."""
    return GROUPS.index(group) if group in GROUPS else len(GROUPS)


def in_table_order(names: Sequence[str], groups: Sequence[str]) -> list[str]:
    """Constant, weight-based, length-based, age-based, then the other groups as they come."""
    order = {
        name: (group_rank(g), list(groups).index(g)) for name, g in zip(names, groups, strict=True)
    }
    return sorted(names, key=order.__getitem__)
