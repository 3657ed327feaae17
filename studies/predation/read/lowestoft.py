"""A folder of Lowestoft files as the one species of a VPA."""

from pathlib import Path

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.predation.records.members import AgeIndex
from studies.errors import InputError
from studies.io.admb import refuse_table_options
from studies.io.lowestoft import ENDINGS, FILES, ByYearAndAge, read_indices, read_tables
from studies.io.options import ReadOptions
from studies.io.remarks import Remarks, spans
from studies.io.table_sets import files_named
from studies.predation.read.choices import Choices
from studies.predation.read.columns import Fields
from studies.predation.read.species import ZERO_CATCH, starts_a_cohort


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
