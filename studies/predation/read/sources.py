"""Reading the data of a VPA, from tables or from Lowestoft files, for one method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies, AgeIndex, GivenPredator
from studies.errors import InputError, caution, located, note
from studies.io.bad_rows import KnockOnError, report
from studies.io.lowestoft import ByYearAndAge, LowestoftStock, find_files
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table import Table
from studies.io.table_sets import SetMember, find_tables, is_table_set, note_unused
from studies.io.year_age import read_record, spans
from studies.predation.read.checks import check_units
from studies.predation.read.diets import add_feeding, add_stomachs, read_seasons
from studies.predation.read.members import (
    MOST_F,
    ZERO_CATCH,
    add_surveys,
    add_terminal_f,
    read_other_food,
    read_predators,
    read_species,
    starts_a_cohort,
)
from studies.predation.read.tables import (
    COLUMNS,
    METHODS,
    OF_PREDATION,
    Fields,
    Method,
    named,
    open_web_tables,
    usual_method,
)

ONLY_M1 = "m1 is taken as the whole of M, though the tables have predators that it may leave out"
#: Where ``opmodel simulate`` puts the tables.
_INNER_FOLDER = "food_web"
#: Where tuning starts, if no terminal F is given.
STARTING_F = 0.5


@dataclass(frozen=True)
class Choices:
    """The options of `studies.vpa` that change the data. They have the same names there."""

    species: str | None = None
    stomachs: Source | None = None
    stomach_years: Sequence[int] | None = None
    terminal_f: float | Sequence[float] | None = None
    f_ratio: float | None = None
    f_ages: int | None = None
    plus_group: bool | None = None
    years: tuple[int, int] | None = None
    ages: tuple[int, int] | None = None
    tune: bool | None = None

    def apply(self, stock: Fields, source: DataSource) -> None:
        """Put the choices about F into one species."""
        rule = {"f_ratio": self.f_ratio, "f_ages": self.f_ages}
        given = {name: value for name, value in rule.items() if value is not None}
        if given and stock.pop("oldest_f", None) is not None:
            note(
                f"F at the oldest age of {stock['name']} follows the ages below, as asked, and not "
                "the table of terminal F"
            )
        stock |= given
        if self.terminal_f is not None:
            stock["terminal_f"] = self._terminal_f(stock)
        elif "terminal_f" not in stock:
            if self.tune is False:
                raise InputError(
                    f"{source}: Lowestoft files hold no terminal F, so `tune=False` needs "
                    "`terminal_f`"
                )
            _start_tuning(stock, source)

    def _terminal_f(self, stock: Fields) -> Sequence[float]:
        f, ages = np.atleast_1d(np.asarray(self.terminal_f, dtype=float)), stock["age"][:-1]
        if not np.all((f > 0) & (f <= MOST_F)):
            raise InputError(f"`terminal_f` must be above 0, and at most {MOST_F:g} a year")
        if f.shape not in ((1,), ages.shape):
            raise InputError(
                f"`terminal_f` has {f.size} values; give one, or one for each of the {len(ages)} "
                f"ages of {stock['name']} below the oldest ({spans(ages)})"
            )
        return list(np.broadcast_to(f, ages.shape))


def _start_tuning(stock: Fields, source: DataSource) -> None:
    """Give a start for terminal F, which is safe only if surveys will settle it at every age."""
    seen = np.zeros(len(stock["age"]), dtype=bool)
    for index in stock.get("indices", ()):
        seen |= (index.index > 0).sum(axis=0) > 1
    if not seen[:-1].all():
        raise InputError(
            f"{source}: Lowestoft files hold no terminal F, and no survey is there to tune "
            f"it at age {spans(stock['age'][:-1][~seen[:-1]])}; give F in the last year with "
            "`terminal_f`, as one number or one for each age below the oldest"
        )
    stock["terminal_f"] = STARTING_F
    note(f"no terminal F is given, so tuning starts from {STARTING_F} at all ages")


class WebFiles(NamedTuple):
    """The data, the method that they were read for, and whether they were Lowestoft files."""

    data: FoodWebData
    method: Method
    lowestoft: bool = False


def read_food_web(
    path: Source,
    method: Method | None = None,
    choices: Choices = Choices(),
    options: ReadOptions = DEFAULT,
) -> WebFiles:
    """Read what a method needs. By default, the method is the one that the tables are for."""
    source = as_source(path)
    if method is not None and method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if source.path and not source.path.exists():
        raise InputError(f"{source}: there is no such folder or workbook")
    if not is_table_set(source):
        files = "the folder that has all the files" if source.is_file else "a dictionary of tables"
        raise InputError(f"{source}: give {files}, or a workbook")
    if "cn" in find_files(source):
        return WebFiles(_from_lowestoft(source, method, choices, options), "single", lowestoft=True)
    members, _ = find_tables(source, COLUMNS)
    if "stocks" not in members and source.path and (source.path / _INNER_FOLDER).is_dir():
        return read_food_web(source.path / _INNER_FOLDER, method, choices, options)
    if not members:
        raise InputError(
            f"{source}: it has neither the tables of a VPA (species, stocks, terminal_f and "
            "others) nor Lowestoft files (cn.dat and others)"
        )
    if choices.plus_group is not None:
        raise InputError(f"{source}: for tables, plus_group is a column of the table of species")
    if choices.years or choices.ages:
        raise InputError(f"{source}: `years` and `ages` are for Lowestoft files; edit the tables")
    if choices.stomachs is not None:
        members["stomachs"] = _other_stomachs(source, as_source(choices.stomachs, "the stomachs"))
    return _from_tables(source, members, method, choices, options)


def _refuse_idle_stomachs(method: Method, choices: Choices) -> None:
    if method != "msvpa" and (choices.stomachs is not None or choices.stomach_years is not None):
        raise InputError(f"`stomachs` and `stomach_years` have no use with `method={method!r}`")


def _other_stomachs(source: DataSource, stomachs: DataSource) -> SetMember:
    """Find the stomachs that were asked for: a table of their own, or one of the set by name."""
    if stomachs.path is None or stomachs.path.is_file():
        return SetMember("stomachs", stomachs)
    if source.path and (source.path / stomachs.path).is_file():
        return SetMember("stomachs", as_source(source.path / stomachs.path))
    name = str(stomachs)
    members, others = find_tables(source, [name])
    if members:
        return members[name]
    if source.path and source.is_folder:
        cause = unknown("file", name, [other.source.name for other in others])
    else:
        cause = unknown("table" if source.is_folder else "sheet", name, [m.title for m in others])
    raise InputError(f"{source}: `stomachs`: {cause}")


def _from_tables(
    source: DataSource,
    members: Mapping[str, SetMember],
    asked: Method | None,
    choices: Choices,
    options: ReadOptions,
) -> WebFiles:
    usual, why = usual_method(members)
    method = asked or usual
    _refuse_idle_stomachs(method, choices)
    without = ["survey"] if choices.tune is False else []
    if choices.terminal_f is not None and "terminal_f" not in members:
        without.append("terminal_f")
    tables = open_web_tables(source, members, method, without, options)
    has_predators = any(name in members for name in OF_PREDATION)

    def read() -> FoodWebData:
        if asked is None:
            note(f"the method is {method}, since {why}")
        note_unused(source, [members[name].source for name in tables])
        return _read(source, tables, method, choices, has_predators)

    try:
        return WebFiles(read_record(source, read, tables.values()), method)
    except KnockOnError as error:
        # A row that is set aside leaves a gap, and makes good rows of later tables look bad.
        faulty = [table for table in tables.values() if table.bad_rows]
        if not options.skip_bad_rows:
            raise InputError(report(faulty[0].bad_rows)) from error
        raise


def _read(
    source: DataSource,
    tables: Mapping[str, Table],
    method: Method,
    choices: Choices,
    has_predators: bool,
) -> FoodWebData:
    year, aged = read_species(tables, method)
    if "terminal_f" in tables:
        add_terminal_f(aged, tables["terminal_f"], year)
    if "survey" in tables:
        add_surveys(aged, tables["survey"], year)
    if method == "single" and choices.species is not None:
        name = named(source, choices.species, list(aged))
        aged = {name: aged[name]}
    for stock in aged.values():
        choices.apply(stock, source)
    if method == "single":
        if has_predators or any(
            stock["ration_kg"].any() for stock in aged.values() if "ration_kg" in stock
        ):
            caution(ONLY_M1)
        return _record(source, year, aged)
    predators: dict[str, Fields] = {}
    if "predators" in tables:
        predators = read_predators(tables["predators"], year, aged, method)
    eaters, rest = aged | predators, Fields(other_food=())
    if "other_food" in tables:
        food = read_other_food(tables["other_food"], year, eaters, method)
        rest["other_food"] = food
    else:
        note("other food is not given, and is taken as the same in every year")
    foods = [food.name for food in rest["other_food"]]
    if method == "msvpa":
        chosen = choices.stomach_years
        add_stomachs(tables["stomachs"], eaters, foods, year, chosen)
    else:
        rest["seasons"] = read_seasons(tables["seasons"], year)
        add_feeding(tables, eaters, [*aged, *foods], rest["seasons"].names)
    rest["predators"] = tuple(GivenPredator(**predator) for predator in predators.values())
    return _record(source, year, aged, **rest)


def _record(
    source: DataSource, year: Floats, aged: Mapping[str, Fields], **rest: Any
) -> FoodWebData:
    """Make the record, with a caution for whatever looks wrong in it."""
    with located(source):
        species = tuple(AgedSpecies(**stock) for stock in aged.values())
        data = FoodWebData(year=year, species=species, **rest)
    for text in (*data.cautions, *check_units(data)):
        caution(text)
    return data


def _from_lowestoft(
    folder: DataSource, method: Method | None, choices: Choices, options: ReadOptions
) -> FoodWebData:
    if "stocks" in find_tables(folder, COLUMNS)[0]:
        raise InputError(
            f"{folder}: it has both Lowestoft files and a table of stocks; put each set in a "
            "folder of its own"
        )
    if method not in (None, "single"):
        raise InputError(
            f"{folder}: Lowestoft files hold one species and no diets, so the method must be single"
        )
    _refuse_idle_stomachs("single", choices)

    def read() -> FoodWebData:
        year, stock = _read_stock(folder, choices, options)
        choices.apply(stock, folder)
        return _record(folder, year, {stock["name"]: stock})

    return read_record(folder, read)


def _read_stock(
    folder: DataSource, choices: Choices, options: ReadOptions
) -> tuple[Floats, Fields]:
    """Read the years and the stock of Lowestoft files: catch and M, and any weights and surveys."""
    plus_group = choices.plus_group is not False
    weights = "sw" if "sw" in find_files(folder) else "cw"
    optional = [weights] if choices.tune is False else [weights, "survey"]
    files = LowestoftStock(folder, options, ("cn", "nm"), optional)
    tables = _chosen(files.tables, choices, plus_group)
    caught = tables["cn"]
    catch = caught.within()
    rule = f"above 0: {ZERO_CATCH}, with `years` or `ages`"
    caught.refuse((catch == 0) & starts_a_cohort(catch.shape), rule)
    stock: Fields = {
        "name": (folder.path and folder.path.resolve().name) or "stock",
        "age": caught.age,
        "plus_group": plus_group,
        "catch": catch,
        "m1": tables["nm"].within(),
    }
    if weights in tables:
        # The youngest fish often have a stock weight of 0, and the record takes only more.
        stock["weight_kg"] = np.maximum(tables[weights].within(), np.finfo(float).tiny)
        if weights == "cw":
            note("there are no stock weights, so biomass uses those of the catch")
    stock["indices"] = tuple(
        AgeIndex(name=index.name, index=index.values, time=index.timing)
        for index in files.indices(caught, plus_group)
    )
    oldest = f"age {caught.age[-1]:g} is taken as {'a' if plus_group else 'no'} plus group"
    note(f"{oldest}, and numbers are in the unit of {caught.source.name}")
    return caught.year, stock


def _chosen(
    tables: dict[str, ByYearAndAge], choices: Choices, plus_group: bool
) -> dict[str, ByYearAndAge]:
    """Keep the years and ages that were asked for. Older fish join any plus group."""
    caught = tables["cn"]
    first_year, last_year = _ends("years", choices.years, caught.year, caught.source)
    first_age, last_age = _ends("ages", choices.ages, caught.age, caught.source)
    years = (caught.year >= first_year) & (caught.year <= last_year)
    ages = (caught.age >= first_age) & (caught.age <= last_age)
    if not (years.all() and ages.all()):
        note(
            f"only the years {spans(caught.year[years])} and ages {spans(caught.age[ages])} are "
            "fitted, as asked"
        )
    if not plus_group or last_age == caught.age[-1]:
        return {name: table.part(years, ages) for name, table in tables.items()}
    oldest = caught.age >= last_age
    note(f"ages {spans(caught.age[oldest])} are pooled, with M and weights averaged by their catch")
    catch = caught.part(years, oldest).within()
    total = catch.sum(axis=1)
    pooled = {}
    for name, table in tables.items():
        part = pooled[name] = table.part(years, ages)
        summed = (table.part(years, oldest).within() * catch).sum(axis=1)
        # A plus group with no catch is refused afterwards, so its mean does not matter.
        part.values[:, -1] = total if name == "cn" else summed / np.where(total > 0, total, 1)
    return pooled


def _ends(
    kind: str, wanted: tuple[int, int] | None, there: Floats, source: DataSource
) -> tuple[float, float]:
    """Give the first and last of the years or ages to keep."""
    if wanted is None:
        return there[0], there[-1]
    if not there[0] <= wanted[0] < wanted[1] <= there[-1]:
        raise InputError(f"{source}: `{kind}` must be two or more of its {kind}, {spans(there)}")
    return wanted
