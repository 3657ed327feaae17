"""What an estimator sets out to estimate. A simulation answers a target with its truth."""

from dataclasses import dataclass
from typing import Literal

from opmodel.core.names import refuse_unknown
from opmodel.observed.observations import RECORDS

Quantity = Literal["M", "Z", "Linf", "K"]
GROWTH_QUANTITIES = ("Linf", "K")
QUANTITIES = ("M", "Z", *GROWTH_QUANTITIES)
DIMENSIONS = ((), ("age",), ("year", "age"))
#: The spans that are not set by ages and years, each with the data that tell of it.
_RECORD_OF_SPAN = {span: kind for kind in RECORDS.values() for span in kind.spans}


@dataclass(frozen=True)
class Target:
    """The quantity that an estimator gives, its dimensions, and what it covers.

    Parameters
    ----------
    quantity
        ``"M"`` for natural mortality, or ``"Z"`` for total mortality; or ``"Linf"`` (cm) or
        ``"K"`` (per year) of the growth curve, which take none of the other fields.
    by
        ``()`` for one number, ``("age",)`` for one at each of the ages asked for, or
        ``("year", "age")`` for a row of those in each of the years asked for.
    ages
        The first and last age that one number stands for; by default, the scored ages.
    years
        The first and last year of the run that it stands for, where 1 is the run's first and -1
        its last; by default, the scored years.
    over
        Instead of ages and years, a span that the data set. Tags have ``"time at liberty"``,
        and ``"release years"``: from the first release to the last of those that gave recoveries.

    Examples
    --------
    >>> Target("Z", ages=(4, 12), years=(-3, -1)).words
    'Z over ages 4 to 12, in the last 3 years'
    """

    quantity: str = "M"
    by: tuple[str, ...] = ()
    ages: tuple[int, int] | None = None
    years: tuple[int, int] | None = None
    over: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", (self.by,) if isinstance(self.by, str) else tuple(self.by))
        refuse_unknown("quantity", [self.quantity], QUANTITIES)
        if self.is_growth and (self.by or self.ages or self.years or self.over):
            raise ValueError(f"a target of {self.quantity} is one number, with no ages or years")
        if self.by not in DIMENSIONS:
            raise ValueError('a target is by (), ("age",) or ("year", "age")')
        for name in ("ages", "years"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _rising_pair(name, getattr(self, name)))
        if self.years and self.years[0] * self.years[1] <= 0:
            raise ValueError("a target's years both count from the start (1) or the end (-1)")
        if (self.ages and "age" in self.by) or (self.years and "year" in self.by):
            raise ValueError("a target by age or by year covers those that are asked for")
        if self.over is not None:
            refuse_unknown("span", [self.over], _RECORD_OF_SPAN)
            if self.by or self.ages or self.years:
                raise ValueError(f"a target over {self.over} is one number, with no ages or years")

    @property
    def is_growth(self) -> bool:
        """Whether it is a parameter of the growth curve, and so no rate of mortality."""
        return self.quantity in GROWTH_QUANTITIES

    @property
    def record(self) -> str | None:
        """The data input that sets its span, if one does."""
        return _RECORD_OF_SPAN[self.over].argument if self.over else None

    @property
    def words(self) -> str:
        """The target as a phrase. A schedule is described by its constant equivalent."""
        if self.is_growth:
            return f"{self.quantity} of the growth curve"
        if self.over:
            return f"{self.quantity} {_RECORD_OF_SPAN[self.over].spans[self.over]}"
        ages = f"ages {self.ages[0]} to {self.ages[1]}" if self.ages else "the scored ages"
        if self.years is None:
            return f"{self.quantity} over {ages}"
        return f"{self.quantity} over {ages}, in {_years_in_words(*self.years)}"


def _rising_pair(name: str, given: tuple[int, int]) -> tuple[int, int]:
    if len(given) != 2 or any(end % 1 for end in given) or given[0] > given[1]:
        raise ValueError(f"a target's {name} are two whole numbers, the first and the last")
    return int(given[0]), int(given[1])


def _years_in_words(first: int, last: int) -> str:
    if last == -1:
        return "the last year" if first == -1 else f"the last {-first} years"
    if last < 0:
        return f"years {-first} to {-last} from the end"
    return f"years {first} to {last}"
