"""The tables of plant tests and of the plants' landings."""

from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.tagging.records.tags import PlantTests
from studies.io.cells import YES_OR_NO
from studies.io.table import Table
from studies.tagging.read.regions.places import Frame, Labels, Timed


class Batches(NamedTuple):
    """Each test batch's tags: seeded, found on primary magnets and, if given, on all magnets."""

    seeded: Floats
    recovered: Floats
    recovered_all: Floats | None


def read_batches(table: Table) -> Batches:
    """Read the counts of a table of plant tests, refusing those that are impossible."""
    seeded = table.numbers("seeded", whole=True, least=1)
    found = {
        name: table.numbers(name, whole=True)
        for name in ("recovered", "recovered_all")
        if name in table
    }
    table.require("recovered")
    primary, on_all = found["recovered"], found.get("recovered_all")
    too_many = "more tags found than seeded"
    table.refuse_where(primary > seeded, "recovered", too_many)
    if on_all is not None:
        table.refuse_where(on_all > seeded, "recovered_all", too_many)
        table.refuse_where(on_all < primary, "recovered_all", "below recovered")
    return Batches(seeded, primary, on_all)


def read_plants(batch_rows: Timed, landing_rows: Timed, frame: Frame) -> PlantTests:
    """Read the plants from their landings, and the test batches that were run at them."""
    tests, landings = batch_rows.table, landing_rows.table
    batches = read_batches(tests)
    landings.require("plant")
    plants = Labels.of(landings, "plant")
    limits.check("plants", len(plants.names), limits.PLANTS)
    plant, region = plants.positions(landings, "plant"), frame.region(landings)
    home = np.zeros(len(plants.names), dtype=np.int64)
    home[plant] = region
    landings.refuse_where(home[plant] != region, "region", "a plant can be in only one region")
    has_magnet = _has_magnet(landings)
    landed = frame.spread(landing_rows, landings.numbers("landings"), plant, len(plants.names))
    working = frame.spread(landing_rows, has_magnet, plant, len(plants.names))
    batch_plant, batch_step = plants.positions(tests, "plant"), batch_rows.times.step - frame.first
    return PlantTests(
        names=plants.names,
        region=home,
        landings=np.nan_to_num(landed),
        magnet=np.nan_to_num(working) > 0,
        plant=batch_plant,
        step=batch_step,
        seeded=batches.seeded,
        recovered=batches.recovered,
        recovered_all=batches.recovered_all,
    )


def _has_magnet(landings: Table) -> Floats:
    """Read the magnet column as 1 for yes and 0 for no. Without it, every row is a yes."""
    if "magnet" not in landings:
        return np.ones(len(landings))
    texts = landings.texts("magnet")
    unclear = [text.lower() not in YES_OR_NO for text in texts]
    landings.refuse_where(unclear, "magnet", "is not yes or no", texts)
    return np.array([YES_OR_NO[text.lower()] for text in texts], dtype=float)
