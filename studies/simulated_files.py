"""One simulated replicate, written in the layouts that the readers take."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from estimators.tagging.model import TagModel
from opmodel.observations import SCALAR_INPUTS
from opmodel.tag_data import PlantTests, TagData
from studies.reading.tags import MODEL_FILE, TABLES
from studies.replaying import Replay
from studies.writing import json_text, write_csv, write_text


def files_in(folder: Path) -> list[Path]:
    """Those of the files that a replicate is written to which exist."""
    names = ["species.toml", "fish.csv", "catch_at_age.csv", "survey.csv", "truth.json"]
    names += [f"tags/{name}.csv" for name in TABLES] + [f"tags/{MODEL_FILE}"]
    return [folder / name for name in names if (folder / name).exists()]


def write_replicate(replay: Replay, folder: Path) -> None:
    seen, world = replay.world.observations, replay.world
    folder.mkdir(parents=True, exist_ok=True)
    inputs = {
        n: float(seen[n][0]) for n in SCALAR_INPUTS if n in seen.given and not seen.missing(n)[0]
    }
    write_text(
        folder / "species.toml", tomli_w.dumps({"name": world.population.stock.name} | inputs)
    )
    for name in ("fish", "catch_at_age"):
        if record := seen[name][0]:
            write_csv(folder / f"{name}.csv", pd.DataFrame(vars(record)).convert_dtypes())
    if survey := seen["survey"][0]:
        year, age = np.indices(survey.index.shape).reshape(2, -1)
        columns = {"year": year + 1, "age": survey.age[age], "catch": survey.index.ravel()}
        table = pd.DataFrame(columns | {"effort": survey.effort[year]})
        write_csv(folder / "survey.csv", table.convert_dtypes())
    truth = {
        "scenario": replay.scenario,
        "replicate": replay.streams.replicates[0] + 1,
        "seed": str(replay.study.seed),
        "M": world.constant(world.m_at_age)[0],
        "Z": world.constant(world.z_at_age)[0],
        "ages": seen.ages,
        "M_at_age": world.m_at_age[0],
    }
    for run in world.tag_runs:
        models = [e.options["model"] for e in replay.study.estimators if "model" in e.options]
        write_tags(
            run.data, next((m for m in models if isinstance(m, TagModel)), None), folder / "tags"
        )
        truth |= {"tag_M": run.m, "tag_Z": run.z, "tag_efficiency": run.efficiency}
    write_text(folder / "truth.json", json_text(truth))


def write_tags(data: TagData, model: TagModel | None, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in _tag_tables(data).items():
        write_csv(folder / f"{name}.csv", pd.DataFrame(columns).convert_dtypes())
    if model:
        settings = model.model_dump(mode="json", exclude_defaults=True)
        write_text(folder / MODEL_FILE, tomli_w.dumps(settings))


def places(data: TagData, cells: Sequence[Any], prefix: str = "") -> dict[str, Any]:
    """The columns that say when and where, for arrays of steps and (if given) regions."""
    step, *region = cells
    years, season = np.divmod(step + data.first_step - 1, data.steps_per_year)
    columns = {"year": data.first_year + years}
    if data.steps_per_year > 1:
        columns["month" if data.steps_per_year == 12 else "step"] = season + 1
    if region:
        columns["region"] = np.array(data.regions)[region[0]]
    return {prefix + name: values for name, values in columns.items()}


def _tag_tables(data: TagData) -> dict[str, dict[str, Any]]:
    released, every = np.nonzero(data.releases), np.nonzero(np.ones_like(data.effort))
    found = np.nonzero(data.recoveries)
    stated = {} if data.steps_per_year in (1, 12) else {"steps_per_year": data.steps_per_year}
    tables = {
        "releases": places(data, released)
        | {"released": data.releases[released], "tag_survival": data.tag_survival[released[1]]},
        "recoveries": places(data, found[:2], "release_")
        | places(data, found[2:])
        | {"recovered": data.recoveries[found]},
        "effort": places(data, every) | {"effort": data.effort[every]} | stated,
    }
    if data.efficiency is not None:
        tables["efficiency"] = places(data, every) | {"efficiency": data.efficiency[every]}
    return tables | (_plant_tables(data, data.plants) if data.plants else {})


def _plant_tables(data: TagData, plants: PlantTests) -> dict[str, dict[str, Any]]:
    names = np.array(plants.names)
    step, plant = cells = np.nonzero(np.ones_like(plants.landings))
    counts = {"seeded": plants.seeded, "recovered": plants.recovered}
    if plants.recovered_all is not None:
        counts["recovered_all"] = plants.recovered_all
    return {
        "plant_tests": {"plant": names[plants.plant]} | places(data, [plants.step]) | counts,
        "landings": {"plant": names[plant]}
        | places(data, (step, plants.region[plant]))
        | {
            "landings": plants.landings[cells],
            "magnet": np.where(plants.magnet[cells], "yes", "no"),
        },
    }
