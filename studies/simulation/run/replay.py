"""Replaying one replicate exactly as a run computed it, and writing its data for ``simulate``."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from estimators.contract import Estimator
from estimators.evaluation import call
from estimators.results import Status, joined
from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.multistate.model import TagModel
from opmodel.core.names import unknown
from opmodel.core.streams import Streams
from opmodel.observed.observations import RECORDS, SCALAR_INPUTS
from opmodel.observed.record import Record
from opmodel.scenario import Simulation, simulate
from opmodel.tagging.records import MODEL_FILE
from studies.errors import InputError, caution
from studies.output.files import json_text, write_csv, write_text
from studies.runtime import thread_pools, versions
from studies.simulation.design.checks import doubts_about
from studies.simulation.design.factors import scenario_name
from studies.simulation.design.study import Study
from studies.simulation.results import layout
from studies.simulation.results.layout import M_SOURCE, NOT_TRIED, OUTCOMES
from studies.simulation.results.migration import with_cautions
from studies.simulation.results.results import open_results
from studies.simulation.run.changes import COMPARED, Changes, other_software
from studies.simulation.run.chunks import Block, stream_for
from studies.simulation.run.runner import as_study, work_for
from studies.simulation.run.store import first_difference, read_manifest

_NUMBERS = ("truth", "estimate", "se", "lower", "upper")
#: A relative difference from a stored number that is too small to mention.
_ROUNDING = 1e-6


@dataclass(frozen=True, repr=False)
class Replay:
    """One replicate of a study, simulated again.

    Parameters
    ----------
    study, scenario
        The study, and the name of the scenario.
    streams, world
        The replicate's random streams, and its population and observations.
    compared_with
        A result folder that other software made. A `Note` says if it stored other numbers.
    """

    study: Study
    scenario: str
    streams: Streams
    world: Simulation
    compared_with: Path | None = None

    def __repr__(self) -> str:
        place = f"scenario {self.scenario!r}, replicate {self.streams.replicates[0] + 1}"
        return f"<Replay of {self.study.name[:80]!r}: {place}>"

    def table(self) -> pd.DataFrame:
        """Each estimator's result as a run stores it, with at-age ones as constant equivalents.

        A doubt about the scenario itself is a caution on each of them.
        """
        block = self._computed()
        return pd.DataFrame(
            {"estimator": [member.id for member in self.study.estimators]}
            | {name: block[name][:, 0] for name in _NUMBERS}
            | self._verdicts(block["status"][:, 0], block["reason"][:, 0])
            | {"truth_own": block["truth_own"][:, 0]}
        )

    def growth(self) -> pd.DataFrame:
        """Each estimate of Linf or K as a run stores it, in a study that has some."""
        if not self.study.growth:
            raise InputError(f"{self.study.source or 'study'}: no estimator gives growth")
        block = self._computed()
        return pd.DataFrame(
            {"estimator": [member.id for member in self.study.growth]}
            | {name: block[f"growth_{name}"][:, 0] for name in _NUMBERS}
            | self._verdicts(block["growth_status"][:, 0], block["growth_reason"][:, 0])
        )

    def advice(self) -> pd.DataFrame:
        """What followed from each source of M, as a run stores it, in a study with ``advice``."""
        if not self.study.sources:
            raise InputError(f"{self.study.source or 'study'}: it has no advice section")
        block = self._computed()
        tried = block["advice_status"][:, 0] != NOT_TRIED
        return pd.DataFrame(
            {M_SOURCE: np.array([source.name for source in self.study.sources])[tried]}
            | {name: block[f"advice_{name}"][tried, 0] for name in OUTCOMES}
            | self._verdicts(block["advice_status"][tried, 0], block["advice_reason"][tried, 0])
        )

    def _verdicts(self, statuses: Any, reasons: Any) -> dict[str, list[str]]:
        """The columns of status and reason, with any doubt about the scenario added to each row."""
        of_stock = doubts_about(self.world.population.stock)
        doubts = [*self.study.cautions_by_scenario[self.scenario], *of_stock]
        return {
            "status": [Status(code).words for code in with_cautions(statuses, bool(doubts))],
            "reason": [joined(reason, *doubts) for reason in reasons.tolist()],
        }

    def _computed(self) -> Block:
        with thread_pools().limit(limits=1):
            block = work_for(self.study, self.scenario).compute(self.streams.replicates)
        if self.compared_with:
            self._warn_of_changes(self.compared_with, block)
        return block

    def _warn_of_changes(self, folder: Path, block: Block) -> None:
        """Compare with the folder's cube, if it has one that holds this replicate."""
        names = [name for name in COMPARED if name in block and not name.endswith("_at_age")]
        position, row = list(self.study.scenarios).index(self.scenario), self.streams.replicates[0]
        try:
            results = open_results(folder)
            stored = results.variables(*names, scenario=position, replicate=slice(row, row + 1))
        except InputError:
            return
        changes = Changes(_ROUNDING)
        if stored.sizes["replicate"]:
            old = {name: stored[name].to_numpy() for name in names}
            changes.compare(work_for(self.study, self.scenario), old, block)
        if changes.largest:
            caution(
                f"{folder} was made by {other_software(read_manifest(folder)['software'])}, and "
                f"these numbers are not the ones that it holds. {changes.in_words()}"
            )

    def estimator(self, name: str) -> Estimator:
        """One of the study's estimators, with the options that the study gave it.

        Parameters
        ----------
        name
            Its id or label in the study.
        """
        members = {member.id: member for member in (*self.study.estimators, *self.study.growth)}
        if name not in members:
            raise InputError(unknown("estimator", name, members))
        return members[name]

    def call(self, member: Estimator | str) -> Any:
        """Call one estimator's function with nothing caught, for a debugger.

        Parameters
        ----------
        member
            The estimator, or its id or label in the study.
        """
        member = self.estimator(member) if isinstance(member, str) else member
        return call(member, self.world.observations, 0, stream_for(member, self.streams))


def replay(
    study: Study | str | Path, scenario: str | int = 1, replicate: int = 1, seed: int | None = None
) -> Replay:
    """Simulate one replicate exactly as a run does.

    Parameters
    ----------
    study
        A `Study`, a built-in one's name, a TOML file, or a result folder. A folder's study is
        loaded again, which runs its plug-ins.
    scenario, replicate
        The scenario's name or number, and the replicate's number. Numbers count from 1.
    seed
        Replaces the study's own.
    """
    earlier = None
    if not isinstance(study, Study) and (Path(study) / layout.MANIFEST).is_file():
        folder = Path(study)
        study = _study_of_folder(folder)
        if seed in (None, study.seed) and read_manifest(folder)["software"] != versions():
            earlier = folder
    study = as_study(study, seed=seed)
    name = scenario_name(list(study.scenarios), scenario)
    if replicate < 1:
        raise InputError("replicates are counted from 1")
    streams = Streams(study.seed, range(replicate - 1, replicate))
    world = simulate(study.scenario_of(name, replicate), streams)
    return Replay(study, name, streams, world, earlier)


def _study_of_folder(folder: Path) -> Study:
    manifest = read_manifest(folder)
    if not manifest["source"] and ", code " in json.dumps(manifest["settings"]):
        raise InputError(f"{folder}: its plug-ins were passed in Python, so give replay the Study")
    study = Study(
        manifest["source"], (folder / manifest["folder"]).resolve(), **manifest["settings"]
    )
    if difference := first_difference(manifest["identity"], study.identity):
        raise InputError(f"{folder}: cannot be replayed, since there is a change in {difference}")
    return study


def write_record(record: Record, folder: Path) -> None:
    """Write each of a record's tables as a CSV file under ``folder``."""
    for name, columns in record.tables().items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(path, pd.DataFrame(columns).convert_dtypes())


# Writing a replicate, in the layouts that the readers take.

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
    options = [option for member in replay.study.estimators for option in member.options.values()]
    model = next((option for option in options if isinstance(option, CohortModel)), CohortModel())
    settings = {"fishing": model.fishing} | model.model_dump(mode="json", exclude_defaults=True)
    write_text(path, tomli_w.dumps(settings))
