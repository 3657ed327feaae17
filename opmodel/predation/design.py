"""The ``predation`` section of a study: who eats whom, and what an analyst sees of it."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.names import refuse_unknown
from opmodel.core.settings import NonNegative, Positive, Settings, Share, as_list
from opmodel.predation.records.members import OTHER
from opmodel.stock.stock import DETAILS, Stock

Positives = Annotated[
    tuple[Positive, ...], BeforeValidator(as_list), Field(min_length=1, max_length=limits.YEARS)
]
Ratio = Annotated[float, Field(ge=0.01, le=100)]
Cv = Annotated[float, Field(ge=0, le=5)]
Year = Annotated[int, Field(ge=1)]


class BiomassPredator(Settings):
    """A predator whose biomass is given, and that nothing here eats.

    Parameters
    ----------
    length_cm, biomass_share
        The length of each size class, and its share of the biomass; by default, equal shares.
    biomass_kg
        Its mean biomass: one value, or one for each of the last years. The first serves before.
    """

    length_cm: Positives
    biomass_share: Positives | None = None
    biomass_kg: Positives

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = self.biomass_share
        if shares and (len(shares) != len(self.length_cm) or abs(sum(shares) - 1) > 1e-6):
            raise ValueError("biomass_share needs a share for each length_cm, adding up to 1")
        return self

    @property
    def shares(self) -> tuple[float, ...]:
        """Each size class's share of the biomass."""
        return self.biomass_share or (1 / len(self.length_cm),) * len(self.length_cm)


class OtherFood(Settings):
    """Prey whose biomass is given, and does not fall when it is eaten.

    Parameters
    ----------
    length_cm
        Its length.
    biomass_kg
        Its mean biomass: one value, or one for each of the last years. The first serves before.
    """

    length_cm: Positive
    biomass_kg: Positives


class Feeding(Settings):
    """How much one predator eats, and what it prefers.

    Parameters
    ----------
    ration_per_weight
        The food that it eats in a year, over its own mean biomass.
    size_a, size_b
        The beta density that gives its liking for each ratio of prey length to its own.
    ranks
        Each prey by name, with 1 for the favourite. It does not eat those that are left out.
    overlap
        For any of those prey, the share of it that the predator meets; by default 1.
    """

    ration_per_weight: Annotated[float, Field(gt=0, le=100)]
    size_a: Annotated[float, Field(gt=0, le=1000)]
    size_b: Annotated[float, Field(gt=0, le=1000)]
    ranks: Annotated[dict[str, Annotated[int, Field(ge=1)]], Field(min_length=1)]
    overlap: dict[str, Share] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_unknown("ranked prey in overlap", self.overlap, self.ranks)
        return self


class PredationDepartures(Settings):
    """Ways in which the world or the data are not what the analyst takes them for.

    Parameters
    ----------
    stomach_n
        Each predator's shares are Dirichlet, with about the error of this many independent prey.
        By default they are exact.
    ration_ratio, other_food_ratio
        The assumed rations, and biomass of other food, over the true ones.
    m1_ratio, terminal_f_ratio
        The same for M1 and the last year's F, of the stocks that are eaten.
    other_food_trend
        Other food truly grows by this factor from the first year to the last. The analyst is not
        told.
    switching
        A stock's suitabilities are multiplied by its biomass over that at the start, to this power.
    """

    stomach_n: Annotated[float, Field(ge=1, le=1e9)] | None = None
    ration_ratio: Ratio = 1.0
    other_food_ratio: Ratio = 1.0
    m1_ratio: Ratio = 1.0
    terminal_f_ratio: Ratio = 1.0
    other_food_trend: Ratio = 1.0
    switching: Annotated[NonNegative, Field(le=3)] = 0.0


class PredationDesign(Settings):
    """The stocks, predators and food that the study's stock lives among, and what is seen of them.

    Parameters
    ----------
    name
        What the study's own stock is called in ``feeding`` and in the data.
    stocks
        Each other aged stock by name, with the keys of a `Stock`. All run for the same years.
    predators, other_food
        Each `BiomassPredator` and each `OtherFood`, by name.
    feeding
        The `Feeding` of each stock or predator that eats, by name.
    years
        How many last years have data; by default, all.
    stomach_years
        The years of the run, from 1, in which stomachs are sampled; by default the middle one of
        those that have data.
    catch_cv
        The lognormal error in each catch at age.
    index_cv, index_timing
        With a CV, each stock has an index at age with that error, taken at this time of year.
    departures
        `PredationDepartures`, of which the analyst is not told.
    """

    name: str = "stock"
    stocks: dict[str, Stock] = Field(default_factory=dict)
    predators: dict[str, BiomassPredator] = Field(default_factory=dict)
    other_food: dict[str, OtherFood] = Field(default_factory=dict)
    feeding: dict[str, Feeding] = Field(default_factory=dict)
    years: Annotated[int, Field(ge=2, le=limits.FOOD_WEB_YEARS)] | None = None
    stomach_years: Annotated[tuple[Year, ...], BeforeValidator(as_list)] | None = None
    catch_cv: Cv = 0.0
    index_cv: Cv | None = None
    index_timing: Share = 0.5
    departures: PredationDepartures = PredationDepartures()

    @model_validator(mode="after")
    def _check(self) -> Self:
        aged = [self.name, *self.stocks]
        names = [*aged, *self.predators, *self.other_food]
        for name in names:
            if names.count(name) > 1 or name.strip().casefold() in ("", OTHER):
                raise ValueError(f"each stock, predator and food needs its own name, not {name!r}")
        refuse_unknown("stock or predator in feeding", self.feeding, [*aged, *self.predators])
        for name, feeding in self.feeding.items():
            what = f"prey in feeding.{name}.ranks"
            refuse_unknown(what, feeding.ranks, [*aged, *self.other_food])
        if unfed := [name for name in self.predators if name not in self.feeding]:
            raise ValueError(f"predators.{unfed[0]} needs a table feeding.{unfed[0]}")
        return self

    def aged_stocks(self, own: Stock) -> dict[str, Stock]:
        """Every aged stock by name, each running for as many years as the study's own.

        Parameters
        ----------
        own
            The study's stock, which comes first.
        """
        stocks = {self.name: own}
        for name, stock in self.stocks.items():
            if "years" in stock.model_fields_set and stock.years != own.years:
                raise ValueError(f"predation.stocks.{name}.years must be that of stock.years")
            if stock.is_detailed:
                raise ValueError(f"predation.stocks.{name} cannot have {DETAILS}")
            stocks[name] = Stock.model_validate(dict(stock) | {"years": own.years})
        return stocks
