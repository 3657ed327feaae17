"""What a sampler is. Each one in a kind's ``sampler`` module observes every scenario."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from opmodel.core.arrays import Floats
from opmodel.core.settings import Settings
from opmodel.core.streams import Streams
from opmodel.stock.projection import Population
from opmodel.stock.stock import Stock

Design = TypeVar("Design", bound=Settings)


@dataclass(frozen=True)
class Sample:
    """What one sampler made of a population's replicates.

    Attributes
    ----------
    inputs
        What the estimators get: for each input, one value or one for each replicate.
    truths
        For each span that its record declares, the true M and Z there by replicate.
    hidden
        Whatever else it knows and the scientist does not, for figures and warnings.
    """

    inputs: Mapping[str, Any] = field(default_factory=dict)
    truths: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    hidden: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampler(Generic[Design]):
    """One way to observe a stock, under the settings in one section of a scenario.

    Attributes
    ----------
    section
        The section that holds its ``design``. A scenario without that section is not sampled.
    records
        The data inputs that it makes.
    """

    section: ClassVar[str]
    records: ClassVar[tuple[str, ...]] = ()

    stock: Stock
    design: Design

    def check(self) -> None:
        """Raise a ValueError if the design does not suit the stock."""

    def lacks(self) -> dict[str, str]:
        """The inputs that it cannot give here, each with the key that would have to be set."""
        return {}

    def cells(self) -> int:
        """About how many numbers it holds for one replicate, which sets the size of a chunk."""
        return 0

    def years_in_detail(self) -> int:
        """For how many last years it needs the population at each step."""
        return 0

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        """Observe each replicate. Records that are not ``wanted`` need not be made."""
        raise NotImplementedError
