"""Reading the data of a VPA, from tables or from Lowestoft files, for one method."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies, GivenPredator
from studies.errors import InputError, located, note
from studies.io.bad_rows import KnockOnError, report
from studies.io.grids import is_workbook
from studies.io.options import DEFAULT, ReadOptions
from studies.io.remarks import Remarks
from studies.io.table import Table, read_valid_rows
from studies.io.table_sets import ENDINGS, Place
from studies.predation.read import feeding, files, given, lowestoft, species, stomachs
from studies.predation.read.checks import doubts_of
from studies.predation.read.choices import Choices
from studies.predation.read.columns import Fields, named
from studies.predation.read.files import Method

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
    choices: Choices = Choices(),  # noqa: B008
    options: ReadOptions = DEFAULT,
) -> WebFiles:
    """Read what a method needs. By default, the method is the one that the tables are for."""
    if method is not None and method not in files.METHODS:
        raise InputError(unknown("method", method, files.METHODS))
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or workbook")
    if not path.is_dir() and not is_workbook(path):
        raise InputError(f"{path}: give the folder that has all the files, or a workbook")
    if lowestoft.is_lowestoft(path):
        return WebFiles(_from_lowestoft(path, method, choices, options), "single", lowestoft=True)
    places = files.find_tables(path, options)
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
        method, why = files.usual_method(places)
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
        there = [file.name for file in sorted(path.iterdir()) if file.suffix.lower() in ENDINGS]
        raise InputError(f"{path}: --stomachs: {unknown('file', str(name), there)}")
    return Place(path, replace(options, sheet=str(name)))


def _from_lowestoft(
    folder: Path, method: Method | None, choices: Choices, options: ReadOptions
) -> FoodWebData:
    if "stocks" in files.find_tables(folder, DEFAULT):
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
    year, stock = lowestoft.read_stock(folder, choices, options, remarks)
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
    tables = files.open_tables(places, method, without, options, remarks)
    if remarks.source.is_dir():
        used = [places[name].file.resolve() for name in tables]
        there = [file for file in remarks.source.iterdir() if file.suffix.lower() in ENDINGS]
        if unused := sorted(file.name for file in there if file.resolve() not in used):
            remarks.notes.append(f"files not used: {', '.join(unused)}")
    has_predators = any(name in places for name in files.OF_PREDATION)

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
    year, aged = species.read_species(tables, method)
    if "terminal_f" in tables:
        species.add_terminal_f(aged, tables["terminal_f"], year, remarks)
    if "survey" in tables:
        species.add_surveys(aged, tables["survey"], year, remarks)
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
        predators = given.read_predators(tables["predators"], year, aged, method, remarks)
    eaters, rest = aged | predators, Fields(other_food=())
    if "other_food" in tables:
        food = given.read_other_food(tables["other_food"], year, eaters, method, remarks)
        rest["other_food"] = food
    else:
        remarks.notes.append("other food is not given, and is taken as the same in every year")
    foods = [one.name for one in rest["other_food"]]
    if method == "msvpa":
        chosen = choices.stomach_years
        stomachs.add_stomachs(tables["stomachs"], eaters, foods, year, chosen, remarks)
    else:
        rest["seasons"] = feeding.read_seasons(tables["seasons"], year, remarks)
        feeding.add_feeding(tables, eaters, [*aged, *foods], rest["seasons"].names, remarks)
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
