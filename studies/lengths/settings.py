"""The settings that each method takes, and where its growth curve comes from."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from estimators.results import joined
from opmodel.core.names import unknown
from studies.errors import InputError
from studies.life_history.read.stocks import Stocks, read_stocks

GROWTH = ("linf_cm", "k_per_yr")
_GIVEN_GROWTH = (*GROWTH, "species")
_LINE = (*_GIVEN_GROWTH, "first_cm", "last_cm")
#: The settings of mean-length that are for a series without effort, and for one with it.
WITHOUT_EFFORT = ("changes", "most_changes")
WITH_EFFORT = ("steps_per_year", "n_ages", "effort_before", "time_of_year", "m_per_yr")
SETTINGS = {
    "elefan": (
        *GROWTH,
        *("anchor", "seasonal", "amplitude", "fastest_at"),
        *("window", "damp_small_counts", "flagging", "max_age_yr"),
    ),
    "mixture": ("ages", "recruitment_time", "closed", "sd2", "starts"),
    "catch-curve": (*_LINE, "cumulative"),
    "powell-wetherall": (*_LINE, "draws", "seed"),
    "beyer": (*_LINE, "f_per_yr"),
    "mean-length": (*_GIVEN_GROWTH, "lc_cm", "ignore_effort", *WITHOUT_EFFORT, *WITH_EFFORT),
}
_ALL = tuple(dict.fromkeys(name for names in SETTINGS.values() for name in names))
_IN_A_MESSAGE = re.compile(rf"\b({'|'.join(name for name in _ALL if '_' in name)})\b")


def flag(name: str) -> str:
    """The command's option for a setting."""
    return "--no-flagging" if name == "flagging" else f"--{name.replace('_', '-')}"


def with_flags(message: str) -> str:
    """Name the settings in a method's message as the command does."""
    return _IN_A_MESSAGE.sub(lambda found: flag(found[1]), message)


def check_settings(method: str, settings: Mapping[str, Any]) -> None:
    """Refuse a method or a setting that is unknown, and a setting that the method does not use."""
    if method not in SETTINGS:
        raise InputError(unknown("method", method, SETTINGS))
    for name in settings:
        if name not in _ALL:
            raise InputError(unknown("setting", name, SETTINGS[method]))
        if name not in SETTINGS[method]:
            users = ", ".join(other for other, names in SETTINGS.items() if name in names)
            raise InputError(f"{flag(name)} has no use in --method {method}; it is for {users}")
    if all(name in settings for name in WITHOUT_EFFORT):
        raise InputError("--changes sets the number of changes, so --most-changes has no use")


@dataclass(frozen=True)
class KnownGrowth:
    """Any Linf and K that are taken as known, with their SDs and cautions.

    Parameters
    ----------
    values, sds, cautions
        Each by the name of its input, ``linf_cm`` or ``k_per_yr``.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    sds: Mapping[str, float] = field(default_factory=dict)
    cautions: Mapping[str, str] = field(default_factory=dict)

    @property
    def curve(self) -> tuple[float, float]:
        """Linf and K, for a method that has both."""
        return self.values["linf_cm"], self.values["k_per_yr"]


class GrowthSource:
    """The growth that a method of mortality is given: by its settings, or else by a species."""

    def __init__(self, method: str, settings: Mapping[str, Any]) -> None:
        self._needed = () if method == "powell-wetherall" else GROWTH
        self._method, self._species = method, settings.get("species")
        self._given = {name: _one(name, settings[name]) for name in GROWTH if name in settings}
        if self._species and len(self._given) == len(GROWTH):
            raise InputError("--linf-cm and --k-per-yr give the growth, so --species has no use")
        self._stocks = read_stocks(self._species) if self._species else None
        if self._stocks is None or len(self._stocks.names) == 1:
            self.of("")

    def of(self, group: str) -> KnownGrowth:
        """Give the growth of the group with this title. A table of stocks is searched by name."""
        values, sds, cautions = dict(self._given), {}, {}
        if self._stocks is not None:
            stock = self._stock(self._stocks, group)
            for name in GROWTH:
                if name not in values and not stock.inputs.missing(name)[0]:
                    values[name] = float(stock.inputs[name][0])
                    sds[name] = float(stock.sds[name][0]) if name in stock.sds else math.nan
                    cautions[name] = joined(*_cautions_about(stock, name))
        lacking = [name for name in self._needed if name not in values]
        if lacking:
            source = f", which {self._species} lacks" if self._species else ", or give --species"
            wanted = " and ".join(map(flag, lacking))
            raise InputError(f"--method {self._method} needs growth: give {wanted}{source}")
        return KnownGrowth(values, sds, cautions)

    def _stock(self, stocks: Stocks, group: str) -> Stocks:
        if len(stocks.names) == 1:
            return stocks
        if not group:
            raise InputError(f"{self._species} has {len(stocks.names)} stocks; give one, or --by")
        for name in (group, group.partition(" ")[2]):
            if name in stocks.names:
                return stocks.only(name)
        raise InputError(f"{self._species}: {unknown('stock', group, stocks.names)}")


def _cautions_about(stock: Stocks, name: str) -> list[str]:
    cautions = stock.inputs.cautions(0)
    return [one.reason for one in cautions if not one.inputs or name in one.inputs]


def _one(name: str, value: Any) -> float:
    if hasattr(value, "__len__") or not 0 < value < math.inf:
        raise InputError(f"{flag(name)} must be one number above 0 for this method")
    return float(value)
