"""The efficiency of each plant's magnets, from a file of its test batches."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import pandas as pd

from estimators.results import Status, joined
from estimators.tagging.multistate.model import PlantModel
from estimators.tagging.multistate.plants import plant_efficiencies
from opmodel.core.names import refuse_unknown
from studies.errors import InputError, note
from studies.io.grids import is_workbook
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_table, read_valid_rows
from studies.output.tables import stacked
from studies.tagging.read.regions.places import Labels
from studies.tagging.read.regions.plants import read_batches
from studies.tagging.read.regions.tables import BATCHES


def plant_test_estimates(
    path: str | Path,
    model: PlantModel = "negative_binomial",
    magnets: Literal["primary", "all"] = "primary",
    options: ReadOptions = DEFAULT,
) -> pd.DataFrame:
    """Tabulate each plant's magnet efficiency, from a file of its test batches.

    Parameters
    ----------
    path
        A table with the columns ``plant``, ``seeded`` and ``recovered``.
    model
        The distribution of a batch's recoveries: ``"negative_binomial"`` or ``"beta_binomial"``.
    magnets
        ``"all"`` counts the column ``recovered_all`` in place of ``recovered``.
    options
        How to read the file, and any columns to group its rows by.
    """
    refuse_unknown("magnets", [magnets], ("primary", "all"))
    if options.dates or options.mature or options.one_per_row:
        raise InputError("the options dates, mature and one_per_row have no use for plant tests")
    table = read_table(Path(path), BATCHES, options)
    table.require("plant", "recovered_all" if magnets == "all" else "recovered")
    if options.encoding and is_workbook(Path(path)):
        note(f"{path}: --encoding is not used, since this is a workbook")

    def estimates(rows: Table) -> pd.DataFrame:
        plants, batches = Labels.of(rows, "plant"), read_batches(rows)
        found = batches.recovered
        if magnets == "all" and batches.recovered_all is not None:
            found = batches.recovered_all
        plant = plants.positions(rows, "plant").tolist()
        fits = plant_efficiencies(plant, batches.seeded, found, model)
        return pd.DataFrame(
            {"plant": name, **vars(fits[at])} for at, name in enumerate(plants.names)
        )

    def by_group() -> list[tuple[Mapping[str, str], pd.DataFrame]]:
        return [(group.labels, estimates(table.only(group.rows))) for group in table.groups()]

    parts = read_valid_rows([table], by_group)
    reason = joined(*table.cautions)
    status = Status.CAUTION if reason else Status.OK
    return stacked((own, part.assign(status=status.words, reason=reason)) for own, part in parts)
