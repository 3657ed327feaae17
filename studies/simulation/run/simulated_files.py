"""One simulated replicate, written in the layouts that the readers take."""

from pathlib import Path

import tomli_w

from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.multistate.model import TagModel
from opmodel.observed.kinds import RECORDS
from opmodel.observed.observations import SCALAR_INPUTS
from studies.output.files import json_text, write_text
from studies.output.records import write_record
from studies.simulation.run.replaying import Replay
from studies.tagging.read.regions.files import MODEL_FILE

_SPECIES, _TRUTH, _TAG_MODEL = "species.toml", "truth.json", f"tags/{MODEL_FILE}"
_COHORT_MODEL = f"returns/{MODEL_FILE}"


def files_in(folder: Path) -> list[Path]:
    """Those of the files that a replicate is written to which exist."""
    tables = [f"{name}.csv" for kind in RECORDS.values() for name in kind.files]
    paths = [folder / name for name in (_SPECIES, *tables, _TAG_MODEL, _COHORT_MODEL, _TRUTH)]
    return [path for path in paths if path.exists()]


def write_replicate(replay: Replay, folder: Path) -> None:
    """Write the replicate's life-history inputs, each of its records, and its truth."""
    seen, world = replay.world.observations, replay.world
    folder.mkdir(parents=True, exist_ok=True)
    known = [name for name in SCALAR_INPUTS if name in seen.given and not seen.missing(name)[0]]
    species = {"name": world.population.stock.name} | {n: float(seen[n][0]) for n in known}
    write_text(folder / _SPECIES, tomli_w.dumps(species))
    for name in RECORDS:
        if record := seen[name][0]:
            write_record(record, folder)
    truth = {
        "scenario": replay.scenario,
        "replicate": replay.streams.replicates[0] + 1,
        "seed": str(replay.study.seed),
        "M": world.constant(world.m_at_age)[0],
        "Z": world.constant(world.z_at_age)[0],
        "ages": seen.ages,
        "M_at_age": world.m_at_age[0],
    }
    if world.tag_runs:
        run = world.tag_runs[0]
        truth |= {"tag_M": run.m, "tag_Z": run.z, "tag_efficiency": run.efficiency}
        _write_tag_model(replay, folder / _TAG_MODEL)
    if seen["returns"][0]:
        _write_cohort_model(replay, folder / _COHORT_MODEL)
    write_text(folder / _TRUTH, json_text(truth))


def _write_tag_model(replay: Replay, path: Path) -> None:
    """Write the settings of the study's first tag model, if it has one."""
    options = [member.options.get("model") for member in replay.study.estimators]
    models = [model for model in options if isinstance(model, TagModel)]
    if models:
        write_text(path, tomli_w.dumps(models[0].model_dump(mode="json", exclude_defaults=True)))


def _write_cohort_model(replay: Replay, path: Path) -> None:
    """Write the study's first cohort model, or the default, so that ``fit-tags`` fits that."""
    options = [own for member in replay.study.estimators for own in member.options.values()]
    model = next((own for own in options if isinstance(own, CohortModel)), CohortModel())
    settings = {"fishing": model.fishing} | model.model_dump(mode="json", exclude_defaults=True)
    write_text(path, tomli_w.dumps(settings))
