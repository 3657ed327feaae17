"""Running a study, and resuming it."""

import json
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from estimators.results import USABLE
from opmodel.core import limits
from opmodel.core.streams import Streams
from opmodel.scenario import Scenario
from studies.errors import InputError, located, note, resumable, tell
from studies.output.files import write_text
from studies.output.progress import Progress, progress_bar
from studies.output.report import keeps_messages
from studies.runtime import processor, thread_pools
from studies.simulation.design.study import Study
from studies.simulation.design.study_file import load_study
from studies.simulation.results import layout
from studies.simulation.results.migration import with_cautions
from studies.simulation.results.results import Results, open_results, run_messages
from studies.simulation.run import examples
from studies.simulation.run.backends import Where, compute_chunks
from studies.simulation.run.changes import COMPARED, Changes, other_software
from studies.simulation.run.chunks import Block, Chunk, Work, cells_in
from studies.simulation.run.cube import empty_cube, in_memory, write_cube
from studies.simulation.run.drawn import AnyWork, DrawnWork
from studies.simulation.run.store import Store, locked
from studies.simulation.run.workers import ALONE, choose_jobs

#: More than one, since a changed estimator cannot be seen in a replicate where it failed.
_REPLICATES_CHECKED = 5
_CHUNKS_BETWEEN_CHORES = 20
#: Another processor has moved a fit by a tenth of this. A larger change points to the software.
_LIKE_ROUNDING = 1e-3


@keeps_messages
def run(
    study: Study | str | Path,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: str | Path | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress = False,
) -> Results:
    """Run a study: a `Study`, a built-in one's name, or a TOML file.

    Parameters
    ----------
    study
        The study to run.
    replicates, seed
        Replace the study's own.
    jobs
        How many workers. By default, as many as `joblib.parallel_config` says, which also chooses
        the back end; or else one for each core, if the run is long enough to gain by them. The
        numbers do not depend on either.
    out
        A folder for the results. Run again, the study goes on from the chunks that are there.
        Without it the results stay in memory.
    scheduler
        The address of a Dask scheduler, to use its workers instead of local ones.
    overwrite
        Discard the results that are in ``out``.
    report
        Whether to write the figures and ``report.html`` too.
    progress
        Whether to show a progress bar on standard error. Or a function, which is called with the
        task's name, the steps done and their total. If it raises `Cancelled` the workers stop, and
        the finished chunks stay in ``out``.
    """
    study = as_study(study, replicates=replicates, seed=seed)
    where = _where(jobs, scheduler)
    work = [work_for(study, name) for name in study.scenarios]
    with located(study.source or "study"):
        chunks = sum(math.ceil(study.replicates / its_work.chunk_size) for its_work in work)
        limits.check("chunks of replicates", chunks, limits.CHUNKS, "ask for fewer replicates")
    compute = partial(_compute, study, work, where, progress, out is None)
    with thread_pools().limit(limits=1):
        if out is None:
            with closing(compute(_missing(work, [], study.replicates))) as blocks:
                cube = in_memory(study, blocks)
            results = Results(cube, partial(examples.collect, study))
            tell(*run_messages(results))
        else:
            with resumable(out), locked(Path(out)):
                store = Store(Path(out), study, overwrite)
                results = _run_in_folder(study, work, store, compute, where, report)
    results._study_messages = study.messages
    return results


def _where(jobs: int | None, scheduler: str | None) -> Where:
    if jobs is not None and (scheduler or jobs == 0 or jobs < -1):
        raise InputError("`jobs` counts local processes, from 1; a scheduler has its own workers")
    return Where(ALONE if scheduler else choose_jobs(jobs), scheduler)


def as_study(study: Study | str | Path, **changes: Any) -> Study:
    """Load a study if need be, with any top-level keys replaced. A None changes nothing."""
    if not isinstance(study, Study):
        return load_study(study, **changes)
    given = {key: value for key, value in changes.items() if value is not None}
    return study.changed(**given) if given else study


def work_for(study: Study, name: str) -> AnyWork:
    """What a worker needs for one of a study's scenarios."""
    scenario = study.scenarios[name]
    shared = (study.estimators, study.seed, study.keep_trajectories)
    scoring = (study.sources, study.is_by_year, study.growth)
    if isinstance(scenario, Scenario):
        return Work(scenario, *shared, *scoring)
    largest = max(study.first_stocks[name], key=cells_in)
    return DrawnWork(scenario, *shared, *scoring, ages=study.stored_ages[name], largest=largest)


def _run_in_folder(
    study: Study, work: Sequence[AnyWork], store: Store, compute: Any, where: Where, report: bool
) -> Results:
    """Finish the chunks, and write the examples, the cube, the tables and any report."""
    # What needs no replicate is done between chunks, while any workers have plenty to do.
    table, empty = cache(lambda: examples.collect(study)), cache(lambda: empty_cube(study))
    page = partial(import_module, "studies.simulation.report.page")
    chores: list[Callable[[], object]] = [table, empty, page]
    wanted = _finish_chunks(study, work, store, compute, chores)
    from studies.output.painting import load_fonts
    from studies.simulation.report.page import write_outputs

    # The workers that will paint have nothing else to do while the cube is written.
    painters = where.started if report and where.started.are_processes else None
    loading = painters.map(load_fonts, [()] * painters.number, ordered=False) if painters else ()
    write_text(store.folder / layout.EXAMPLES, json.dumps(table().to_dict("list")))
    blocks = ((chunk, _up_to_date(store, chunk, work[chunk.scenario])) for chunk in wanted)
    write_cube(store.folder / layout.CUBE, study, blocks, empty())
    with suppress(BrokenExecutor):
        list(loading)
    results = open_results(store.folder)
    with results.kept_open():
        write_outputs(results, store.folder, report, painters.map if painters else None)
        tell(*run_messages(results))
    return results


def _finish_chunks(
    study: Study,
    work: Sequence[AnyWork],
    store: Store,
    compute: Any,
    chores: list[Callable[[], object]],
) -> list[Chunk]:
    """Compute the chunks that the folder lacks, and list all those that the study needs."""
    done = _without_overlaps(store.finished())
    if store.software_changed:
        _check_same_numbers(work, store, done)
        store.write_manifest()
    missing = _missing(work, done, study.replicates)
    if done:
        left = sum(chunk.size for chunk in missing)
        total = study.replicates * len(work)
        note(f"{total - left:,} of {total:,} replicates were already done", store.folder)
    # Closed at once, since a notebook keeps an error's traceback, and with it any workers.
    with closing(compute(missing)) as finished:
        for count, (chunk, block) in enumerate(finished, 1):
            store[chunk] = block
            if chores and count % _CHUNKS_BETWEEN_CHORES == 0:
                chores.pop(0)()
    return sorted(chunk for chunk in done + missing if chunk.start < study.replicates)


def _up_to_date(store: Store, chunk: Chunk, work: AnyWork) -> Block:
    """A stored chunk. One of format 1 keeps its estimates, and has its truths simulated again."""
    block = store.take(chunk)
    if isinstance(work, Work) and "truth_own" not in block:
        block |= work.truths(work.simulate(Streams(work.seed, chunk.replicates)))
        block["status"] = with_cautions(block["status"], block["reason"] != "")
        store[chunk] = block
    return block


def _without_overlaps(chunks: Iterable[Chunk]) -> list[Chunk]:
    kept: list[Chunk] = []
    for chunk in chunks:
        if not kept or kept[-1].scenario != chunk.scenario or kept[-1].stop <= chunk.start:
            kept.append(chunk)
    return kept


def _missing(work: Sequence[AnyWork], done: Sequence[Chunk], replicates: int) -> list[Chunk]:
    """Chunks that fill the gaps between the finished ones."""
    missing = []
    for position, its_work in enumerate(work):
        size, start = its_work.chunk_size, 0
        finished = [chunk for chunk in done if chunk.scenario == position]
        for chunk in [*finished, Chunk(position, replicates, replicates)]:
            stop = min(chunk.start, replicates)
            missing += [
                Chunk(position, at, min(at + size, stop)) for at in range(start, stop, size)
            ]
            start = chunk.stop
    return missing


def _compute(
    study: Study,
    work: Sequence[AnyWork],
    where: Where,
    progress: Progress,
    ordered: bool,
    chunks: Sequence[Chunk],
) -> Generator[tuple[Chunk, Block], None, None]:
    if not chunks:
        return
    bar = progress_bar(study.name, sum(chunk.size for chunk in chunks), progress)
    with bar as advance, located(study.source or "study"):
        for chunk, block in compute_chunks(study, work, chunks, where, ordered):
            # A worker names its own processor.
            yield chunk, {layout.PROCESSOR: processor()} | block
            advance(chunk.size)


def _check_same_numbers(work: Sequence[AnyWork], store: Store, done: Sequence[Chunk]) -> None:
    """After an upgrade, go on only if some stored replicates of each scenario come out the same."""
    changes, made_on = Changes(), ""
    for chunk, rows in _worth_checking(store, done):
        stored, its_work, before = store[chunk], work[chunk.scenario], changes.largest
        old = {
            name: stored[name][rows] if name == "truth_at_age" else stored[name][:, rows]
            for name in COMPARED
            if name in stored
        }
        if "truth_own" not in stored:
            del old["truth"]  # Format 1's is simulated again.
        changes.compare(its_work, old, its_work.compute(chunk.replicates[rows]))
        if changes.largest > before:
            made_on = stored[layout.PROCESSOR]
    if changes.largest:
        raise InputError(_why_numbers_differ(store, changes, made_on))


def _why_numbers_differ(store: Store, changes: Changes, made_on: str) -> str:
    message = (
        f"{store.folder} was made by {other_software(store.software)}, and some of its "
        f"replicates now give different numbers. {changes.in_words()} "
    )
    if not made_on and changes.largest < _LIKE_ROUNDING:
        message += "Another kind of processor could also be the cause; it did not record its own. "
    elif made_on and made_on != processor():
        message += (
            f"The processor could be the cause: they were computed on {made_on}, and this is "
            f"{processor()}. The run may go on if it is started on the first kind. "
        )
    return (
        f"{message}The folder still opens and reports. To run the study here, choose another "
        "`out`, or give `overwrite=True`"
    )


def _worth_checking(store: Store, done: Sequence[Chunk]) -> Iterator[tuple[Chunk, slice]]:
    """In each scenario: a few replicates, and the first in which each estimator failed each way."""
    for chunk in {chunk.scenario: chunk for chunk in done}.values():
        yield chunk, slice(_REPLICATES_CHECKED)
    seen = set()
    for chunk in done:
        status = store[chunk]["status"]
        for member, row in np.argwhere(~np.isin(status, USABLE)).tolist():
            failure = (chunk.scenario, member, status[member, row])
            if failure not in seen:
                seen.add(failure)
                yield chunk, slice(row, row + 1)
