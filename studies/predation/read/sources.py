"""Reading the data of a VPA, from tables or from Lowestoft files, for one method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies, AgeIndex, GivenPredator
from studies.errors import InputError, located, note
from studies.io.admb import refuse_table_options
from studies.io.bad_rows import KnockOnError, report
from studies.io.grids import is_workbook
from studies.io.lowestoft import ENDINGS, FILES, ByYearAndAge, read_indices, read_tables
from studies.io.options import DEFAULT, ReadOptions
from studies.io.sources import TABLE_ENDINGS
from studies.io.table import Table, read_valid_rows
from studies.io.table_sets import Place, files_named
from studies.io.year_age import Remarks, spans
from studies.predation.read.checks import doubts_of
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
    METHODS,
    OF_PREDATION,
    Fields,
    Method,
    find_tables,
    named,
    open_tables,
    usual_method,
)

# What a user can choose about the data of a VPA, in place of what the files say or lack.

#: Where tuning starts, if no terminal F is given.
STARTING_F = 0.5


@dataclass(frozen=True)
class Choices:
    """The options of `studies.vpa` that change the data. They have the same names there."""

    species: str | None = None
    stomachs: Path | None = None
    stomach_years: Sequence[int] | None = None
    terminal_f: float | Sequence[float] | None = None
    f_ratio: float | None = None
    f_ages: int | None = None
    plus_group: bool | None = None
    years: tuple[int, int] | None = None
    ages: tuple[int, int] | None = None
    tune: bool | None = None

    def apply(self, one: Fields, remarks: Remarks) -> None:
        """Put the choices about F into one species."""
        rule = {"f_ratio": self.f_ratio, "f_ages": self.f_ages}
        given = {name: value for name, value in rule.items() if value is not None}
        if given and one.pop("oldest_f", None) is not None:
            remarks.notes.append(
                f"F at the oldest age of {one['name']} follows the ages below, as asked, and not "
                "the table of terminal F"
            )
        one |= given
        if self.terminal_f is not None:
            one["terminal_f"] = self._terminal_f(one)
        elif "terminal_f" not in one:
            if self.tune is False:
                raise InputError(
                    f"{remarks.source}: Lowestoft files hold no terminal F, so --no-tune needs "
                    "--terminal-f"
                )
            _start_tuning(one, remarks)

    def _terminal_f(self, one: Fields) -> Sequence[float]:
        f, ages = np.atleast_1d(np.asarray(self.terminal_f, dtype=float)), one["age"][:-1]
        if not np.all((f > 0) & (f <= MOST_F)):
            raise InputError(f"--terminal-f must be above 0, and at most {MOST_F:g} a year")
        if f.shape not in ((1,), ages.shape):
            raise InputError(
                f"--terminal-f has {f.size} values; give one, or one for each of the {len(ages)} "
                f"ages of {one['name']} below the oldest ({spans(ages)})"
            )
        return list(np.broadcast_to(f, ages.shape))


def _start_tuning(one: Fields, remarks: Remarks) -> None:
    """Give a start for terminal F, which is safe only if surveys will settle it at every age."""
    seen = np.zeros(len(one["age"]), dtype=bool)
    for index in one.get("indices", ()):
        seen |= (index.index > 0).sum(axis=0) > 1
    if not seen[:-1].all():
        raise InputError(
            f"{remarks.source}: Lowestoft files hold no terminal F, and no survey is there to tune "
            f"it at age {spans(one['age'][:-1][~seen[:-1]])}; give F in the last year with "
            "--terminal-f, as one number or one for each age below the oldest"
        )
    one["terminal_f"] = STARTING_F
    remarks.notes.append(f"no terminal F is given, so tuning starts from {STARTING_F} at all ages")


# A folder of Lowestoft files as the one species of a VPA.


def is_lowestoft(path: Path) -> bool:
    """Tell whether this is a folder with a Lowestoft file of catch numbers."""
    return path.is_dir() and bool(files_named(path, ["cn"], ENDINGS))


def read_stock(
    folder: Path, choices: Choices, options: ReadOptions, remarks: Remarks
) -> tuple[Floats, Fields]:
    """Read the years and the stock: its catch and M, and any weights and surveys."""
    refuse_table_options(folder, options, "Lowestoft files")
    plus_group, with_surveys = choices.plus_group is not False, choices.tune is not False
    found = files_named(folder, FILES, ENDINGS)
    if "nm" not in found:
        raise InputError(f"{folder}: a Lowestoft folder also needs nm.dat ({FILES['nm']})")
    weights = "sw" if "sw" in found else "cw"
    wanted = ["cn", "nm", weights, *(["survey"] if with_surveys else [])]
    paths = {name: found[name] for name in wanted if name in found}
    tables = _chosen(read_tables(folder, paths, options, remarks), choices, plus_group, remarks)
    caught = tables["cn"]
    catch = caught.within()
    rule = f"above 0: {ZERO_CATCH}, with --years or --ages"
    caught.refuse((catch == 0) & starts_a_cohort(catch.shape), rule)
    stock: Fields = {
        "name": folder.resolve().name or "stock",
        "age": caught.age,
        "plus_group": plus_group,
        "catch": catch,
        "m1": tables["nm"].within(),
    }
    if weights in tables:
        # The youngest fish often have a stock weight of 0, and the record takes only more.
        stock["weight_kg"] = np.maximum(tables[weights].within(), np.finfo(float).tiny)
        if weights == "cw":
            remarks.notes.append("there are no stock weights, so biomass uses those of the catch")
    if "survey" in paths:
        indices = read_indices(paths["survey"], caught, options, remarks, plus_group)
        stock["indices"] = tuple(
            AgeIndex(name=one.name, index=one.values, time=one.timing) for one in indices
        )
    oldest = f"age {caught.age[-1]:g} is taken as {'a' if plus_group else 'no'} plus group"
    remarks.notes.append(f"{oldest}, and numbers are in the unit of {caught.path.name}")
    return caught.year, stock


def _chosen(
    tables: dict[str, ByYearAndAge], choices: Choices, plus_group: bool, remarks: Remarks
) -> dict[str, ByYearAndAge]:
    """Keep the years and ages that were asked for. Older fish join any plus group."""
    caught = tables["cn"]
    first_year, last_year = _ends("years", choices.years, caught.year, caught.path)
    first_age, last_age = _ends("ages", choices.ages, caught.age, caught.path)
    years = (caught.year >= first_year) & (caught.year <= last_year)
    ages = (caught.age >= first_age) & (caught.age <= last_age)
    if not (years.all() and ages.all()):
        remarks.notes.append(
            f"only the years {spans(caught.year[years])} and ages {spans(caught.age[ages])} are "
            "fitted, as asked"
        )
    if not plus_group or last_age == caught.age[-1]:
        return {name: table.part(years, ages) for name, table in tables.items()}
    oldest = caught.age >= last_age
    remarks.notes.append(
        f"ages {spans(caught.age[oldest])} are pooled, with M and weights averaged by their catch"
    )
    catch = caught.part(years, oldest).within()
    total = catch.sum(axis=1)
    pooled = {}
    for name, table in tables.items():
        own = pooled[name] = table.part(years, ages)
        summed = (table.part(years, oldest).within() * catch).sum(axis=1)
        # A plus group with no catch is refused afterwards, so its mean does not matter.
        own.values[:, -1] = total if name == "cn" else summed / np.where(total > 0, total, 1)
    return pooled


def _ends(
    kind: str, wanted: tuple[int, int] | None, there: Floats, path: Path
) -> tuple[float, float]:
    """Give the first and last of the years or ages to keep."""
    if wanted is None:
        return there[0], there[-1]
    if not there[0] <= wanted[0] < wanted[1] <= there[-1]:
        raise InputError(f"{path}: --{kind} must be two or more of its {kind}, {spans(there)}")
    return wanted


ONLY_M1 = "m1 is taken as the whole of M, though the tables have predators that it may leave out"
#: Where ``opmodel simulate`` puts the tables.
_INNER_FOLDER = "food_web"


class WebFiles(NamedTuple):
    """The data, the method that they were read for, and whether they were Lowestoft files."""

    data: FoodWebData
    method: Method
    lowestoft: bool = False


def read_food_web(
    path: Path,
    method: Method | None = None,
    choices: Choices = Choices(),
    options: ReadOptions = DEFAULT,
) -> WebFiles:
    """Read what a method needs. By default, the method is the one that the tables are for."""
    if method is not None and method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or workbook")
    if not path.is_dir() and not is_workbook(path):
        raise InputError(f"{path}: give the folder that has all the files, or a workbook")
    if is_lowestoft(path):
        return WebFiles(_from_lowestoft(path, method, choices, options), "single", lowestoft=True)
    places = find_tables(path, options)
    if "stocks" not in places and (path / _INNER_FOLDER).is_dir():
        return read_food_web(path / _INNER_FOLDER, method, choices, options)
    if not places:
        raise InputError(
            f"{path}: it has neither the tables of a VPA (species, stocks, terminal_f and others) "
            "nor Lowestoft files (cn.dat and others)"
        )
    if choices.plus_group is not None:
        raise InputError(f"{path}: for tables, plus_group is a column of the table of species")
    if choices.years or choices.ages:
        raise InputError(f"{path}: --years and --ages are for Lowestoft files; edit the tables")
    if choices.stomachs is not None:
        places["stomachs"] = _other_stomachs(path, choices.stomachs, options)
    remarks = Remarks(path)
    if method is None:
        method, why = usual_method(places)
        remarks.notes.append(f"the method is {method}, since {why}")
    _refuse_idle_stomachs(method, choices)
    return WebFiles(_from_tables(places, method, choices, options, remarks), method)


def _refuse_idle_stomachs(method: Method, choices: Choices) -> None:
    if method != "msvpa" and (choices.stomachs or choices.stomach_years is not None):
        raise InputError(f"--stomachs and --stomach-years have no use with --method {method}")


def _other_stomachs(path: Path, name: Path, options: ReadOptions) -> Place:
    """Find the stomachs that were asked for: a file, one in the folder, or a sheet."""
    for file in (name, path / name):
        if file.is_file():
            return Place(file, options)
    if path.is_dir():
        there = [
            file.name for file in sorted(path.iterdir()) if file.suffix.lower() in TABLE_ENDINGS
        ]
        raise InputError(f"{path}: --stomachs: {unknown('file', str(name), there)}")
    return Place(path, replace(options, sheet=str(name)))


def _from_lowestoft(
    folder: Path, method: Method | None, choices: Choices, options: ReadOptions
) -> FoodWebData:
    if "stocks" in find_tables(folder, DEFAULT):
        raise InputError(
            f"{folder}: it has both Lowestoft files and a table of stocks; put each set in a "
            "folder of its own"
        )
    if method not in (None, "single"):
        raise InputError(
            f"{folder}: Lowestoft files hold one species and no diets, so the method must be single"
        )
    _refuse_idle_stomachs("single", choices)
    remarks = Remarks(folder)
    year, stock = read_stock(folder, choices, options, remarks)
    choices.apply(stock, remarks)
    return _record(remarks, year, {stock["name"]: stock})


def _from_tables(
    places: dict[str, Place],
    method: Method,
    choices: Choices,
    options: ReadOptions,
    remarks: Remarks,
) -> FoodWebData:
    without = ["survey"] if choices.tune is False else []
    if choices.terminal_f is not None and "terminal_f" not in places:
        without.append("terminal_f")
    tables = open_tables(places, method, without, options, remarks)
    if remarks.source.is_dir():
        used = [places[name].file.resolve() for name in tables]
        there = [file for file in remarks.source.iterdir() if file.suffix.lower() in TABLE_ENDINGS]
        if unused := sorted(file.name for file in there if file.resolve() not in used):
            remarks.notes.append(f"files not used: {', '.join(unused)}")
    has_predators = any(name in places for name in OF_PREDATION)

    def read() -> FoodWebData:
        own = Remarks(remarks.source)
        own.notes += remarks.notes
        return _read(tables, method, choices, has_predators, own)

    try:
        data = read_valid_rows(list(tables.values()), read)
    except KnockOnError as error:
        # A row that is set aside leaves a gap, and makes good rows of later tables look bad.
        faulty = [table for table in tables.values() if table.bad_rows]
        if not options.skip_bad_rows:
            raise InputError(report(faulty[0].bad_rows)) from error
        raise
    # The tables have already warned of their own cautions.
    of_tables = dict.fromkeys(caution for table in tables.values() for caution in table.cautions)
    return replace(data, cautions=(*data.cautions, *of_tables))


def _read(
    tables: Mapping[str, Table],
    method: Method,
    choices: Choices,
    has_predators: bool,
    remarks: Remarks,
) -> FoodWebData:
    year, aged = read_species(tables, method)
    if "terminal_f" in tables:
        add_terminal_f(aged, tables["terminal_f"], year, remarks)
    if "survey" in tables:
        add_surveys(aged, tables["survey"], year, remarks)
    if method == "single" and choices.species is not None:
        name = named(remarks.source, choices.species, list(aged))
        aged = {name: aged[name]}
    for one in aged.values():
        choices.apply(one, remarks)
    if method == "single":
        if has_predators or any(
            one["ration_kg"].any() for one in aged.values() if "ration_kg" in one
        ):
            remarks.cautions.append(ONLY_M1)
        return _record(remarks, year, aged)
    predators: dict[str, Fields] = {}
    if "predators" in tables:
        predators = read_predators(tables["predators"], year, aged, method, remarks)
    eaters, rest = aged | predators, Fields(other_food=())
    if "other_food" in tables:
        food = read_other_food(tables["other_food"], year, eaters, method, remarks)
        rest["other_food"] = food
    else:
        remarks.notes.append("other food is not given, and is taken as the same in every year")
    foods = [one.name for one in rest["other_food"]]
    if method == "msvpa":
        chosen = choices.stomach_years
        add_stomachs(tables["stomachs"], eaters, foods, year, chosen, remarks)
    else:
        rest["seasons"] = read_seasons(tables["seasons"], year, remarks)
        add_feeding(tables, eaters, [*aged, *foods], rest["seasons"].names, remarks)
    rest["predators"] = tuple(GivenPredator(**one) for one in predators.values())
    return _record(remarks, year, aged, **rest)


def _record(remarks: Remarks, year: Floats, aged: Mapping[str, Fields], **rest: Any) -> FoodWebData:
    """Make the record, and give each remark and doubt as a warning."""
    with located(remarks.source):
        members = tuple(AgedSpecies(**one) for one in aged.values())
        data = FoodWebData(year=year, species=members, **rest)
    cautions = (*remarks.cautions, *data.cautions, *doubts_of(data))
    for remark in (*remarks.notes, *cautions):
        note(f"{remarks.source}: {remark}")
    return replace(data, notes=tuple(remarks.notes), cautions=cautions)
