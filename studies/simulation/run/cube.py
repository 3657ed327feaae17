"""Assembling chunks into one labelled cube, in memory or chunk by chunk in ``results.nc``.

HDF5 writes through a `Spool`, which holds back a failed write or Ctrl-C until that is safe.
"""

import io
import json
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from opmodel.core.arrays import Floats
from opmodel.scenario import Scenario
from opmodel.stock.species import species_entry
from studies.output.files import replacing
from studies.plugins import is_built_in
from studies.printable import printable
from studies.runtime import versions
from studies.simulation.design.study import Study
from studies.simulation.results import layout
from studies.simulation.results.failures import STATUS_FLAGS
from studies.simulation.results.layout import GROWTH_ESTIMATOR, M_SOURCE, NOT_RECORDED, PROCESSORS
from studies.simulation.results.netcdf import plain_netcdf_bytes
from studies.simulation.run.chunks import Block, Chunk


class Spool(io.RawIOBase):
    """A file on disk. Once a write has failed, what follows is held in memory instead.

    HDF5 can crash when a write fails, as on a full disk, and it reads back what it wrote. So it is
    let close the file in good order, and the error is raised by `check`.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []
        self.interruption: BaseException | None = None

    def check(self) -> None:
        """Raise any interruption, or else the error of the first write that failed."""
        if self.interruption:
            raise self.interruption
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while left and not self._error:
                left = left[self._file.write(left) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        if self._error:
            self._held.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        count = max(0, min(len(target), self._size - start))
        self._file.seek(start)
        target[:count] = self._file.read(count).ljust(count, b"\0")
        for at, data in self._held:
            low, high = max(at, start), min(at + len(data), start + count)
            if low < high:
                target[low - start : high - start] = data[low - at : high - at]
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size


@contextmanager
def spooled(path: Path) -> Iterator[Spool]:
    """Open a new file as a `Spool`, and check it at the end."""
    with io.FileIO(path, "w+") as file:
        spool = Spool(file)
        with _interruptions_held(spool):
            yield spool
    spool.check()


@contextmanager
def _interruptions_held(spool: Spool) -> Iterator[None]:
    """Put off Ctrl-C until the spool's next check.

    Raised inside a write, it would be a failed write to HDF5, which may go on without those bytes.
    """
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def hold(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as interruption:
            spool.interruption = interruption

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


Blocks = Iterable[tuple[Chunk, Block]]
#: Makes a blank variable from its name, dimensions, type and attributes.
Create = Callable[[str, tuple[str, ...], Any, dict[str, Any]], Any]
_STATUSES = ("status", "growth_status")


def in_memory(study: Study, blocks: Blocks) -> xr.Dataset:
    cube, arrays = _labels(study), {}

    def create(name: str, dims: tuple[str, ...], dtype: Any, attrs: dict[str, Any]) -> Any:
        blank = np.nan if dtype.kind == "f" else 0
        arrays[name] = (dims, np.full([cube.sizes[dim] for dim in dims], blank, dtype), attrs)
        return arrays[name][1]

    reasons = _fill(study, blocks, create, cube.attrs)
    return cube.assign(arrays).assign(reason_text=("reason_code", _texts(reasons)))


def empty_cube(study: Study) -> bytes:
    """The bytes of ``results.nc`` with its labels, before any replicate is added."""
    return plain_netcdf_bytes(_labels(study))


def write_cube(path: Path, study: Study, blocks: Blocks, empty: bytes | None = None) -> None:
    """Write ``results.nc`` whole or not at all, holding one chunk in memory at a time.

    ``empty`` is the study's `empty_cube`, if that has been made already.
    """
    with replacing(path) as partial, spooled(partial) as spool:
        spool.write(empty or empty_cube(study))
        _add_replicates(spool, study, blocks)


def _add_replicates(spool: Spool, study: Study, blocks: Blocks) -> None:
    def until_a_write_fails() -> Blocks:
        for one in blocks:
            spool.check()
            yield one

    with h5py.File(spool, "a") as plain, h5netcdf.File(plain, "a") as file:

        def create(name: str, dims: tuple[str, ...], dtype: Any, attrs: dict[str, Any]) -> Any:
            most = {"scenario": 1, "replicate": 100}
            shape = tuple(min(most.get(dim, 1000), file.dimensions[dim].size) for dim in dims)
            packing = {"chunks": shape, "compression": "gzip", "compression_opts": 1}
            blank = np.nan if dtype.kind == "f" else None
            variable = file.create_variable(name, dims, dtype, fillvalue=blank, **packing)
            variable.attrs.update(attrs)
            # h5netcdf would open the variable anew, and compress it again, for each small chunk.
            return plain[name]

        reasons = _fill(study, until_a_write_fails(), create, file.attrs)
        file.dimensions["reason_code"] = len(reasons)
        file.create_variable("reason_text", ("reason_code",), h5py.string_dtype(), _texts(reasons))


def _fill(study: Study, blocks: Blocks, create: Create, cube_attrs: Any) -> list[str]:
    """Put each chunk in its place, and return the reasons that ``reason`` is an index of.

    The cube's attributes gain the number of replicates that each kind of processor computed.
    """
    processors: Counter[str] = Counter()
    variables: dict[str, Any] = {}
    reasons = {"": 0}
    ages = [np.searchsorted(study.ages, stored) for stored in study.stored_ages.values()]
    years = [np.searchsorted(study.scored_years, stored) for stored in study.stored_years.values()]
    words = {
        layout.draw_variable(name): choices for name, choices in study.draws.items() if choices
    }
    for chunk, given in blocks:
        block = dict(given)
        wanted = min(chunk.stop, study.replicates) - chunk.start
        processors[block.pop(layout.PROCESSOR, "") or NOT_RECORDED] += wanted
        coded = _coded(block, wanted, reasons)
        truth = np.broadcast_to(block["truth_at_age"], block["estimate_at_age"].shape)
        for name, values in (block | coded | {"truth_at_age": truth}).items():
            dims, meaning = layout.described(name)
            if name in words:
                values = _positions(values, words[name])
            if "age" in dims:
                values = _with_gaps(values, ages[chunk.scenario])
            if "year" in dims:
                # Drawn stocks may run for longer than any of the first, which set the years kept.
                values = values[:, : study.longest_run]
            if name not in variables:
                attrs = {"long_name": meaning} | (STATUS_FLAGS if name in _STATUSES else {})
                if name in words:
                    attrs["alternatives"] = json.dumps(words[name])
                variables[name] = create(name, dims, values.dtype, attrs)
            where = {
                "scenario": chunk.scenario,
                "estimator": slice(None),
                M_SOURCE: slice(None),
                GROWTH_ESTIMATOR: slice(None),
                "replicate": slice(chunk.start, chunk.start + wanted),
                "age": slice(ages[chunk.scenario][0], ages[chunk.scenario][-1] + 1),
                "year": slice(values.shape[-1]),
            }
            if years:
                where[layout.SCORED_YEAR] = slice(
                    years[chunk.scenario][0], years[chunk.scenario][-1] + 1
                )
            kept = values.take(range(wanted), axis=dims.index("replicate") - 1)
            variables[name][tuple(where[dim] for dim in dims)] = kept
    cube_attrs[PROCESSORS] = json.dumps(dict(sorted(processors.items())))
    return list(reasons)


def _coded(block: Block, wanted: int, reasons: dict[str, int]) -> Block:
    """Each reason as its position in ``reasons``, which gains new ones replicate by replicate."""
    names = [name for name in ("reason", "advice_reason", "growth_reason") if name in block]
    texts = np.concatenate([block[name] for name in names])
    codes = np.zeros(texts.shape, dtype=np.int32)
    for replicate, row in np.argwhere(texts.T[:wanted] != ""):
        codes[row, replicate] = reasons.setdefault(texts[row, replicate], len(reasons))
    ends = np.cumsum([len(block[name]) for name in names])
    return dict(zip(names, np.split(codes, ends[:-1]), strict=True))


def _positions(drawn: Any, words: Sequence[str]) -> Floats:
    """Words as their positions in a list. A replicate that did not make this draw has none."""
    position = {word: at for at, word in enumerate(words)}
    return np.array([position.get(word, np.nan) for word in drawn.tolist()], dtype=float)


def _with_gaps(values: Floats, positions: Any) -> Floats:
    """Values by age, with blanks for any ages in between that only other scenarios have."""
    if positions[-1] - positions[0] + 1 == len(positions):
        return values
    spread = np.full((*values.shape[:-1], positions[-1] - positions[0] + 1), np.nan)
    spread[..., positions - positions[0]] = values
    return spread


def _weight_at_age(stocks: Sequence[Scenario], ages: Floats) -> Floats:
    """The true weight at each scored age; of drawn stocks, the median of those scored there."""
    weights = [
        np.where(np.isin(ages, s.scored_ages()), s.stock.conditions(ages).weight_g, np.nan)
        for s in stocks
    ]
    return pd.DataFrame(weights).median().to_numpy()


def _labels(study: Study) -> xr.Dataset:
    """The coordinates and attributes, and the true weight at age."""
    members = study.estimators
    coords: dict[str, Any] = {
        "scenario": _texts(study.scenarios),
        "estimator": _texts(member.id for member in members),
        "replicate": np.arange(1, study.replicates + 1, dtype=np.int32),
        "age": study.ages if (study.ages % 1).any() else study.ages.astype(np.int32),
        "group": ("estimator", _texts(member.group for member in members)),
        "estimates": ("estimator", _texts(member.estimates for member in members)),
        "estimator_title": ("estimator", _texts(member.name for member in members)),
        "estimator_target": ("estimator", _texts(member.target.words for member in members)),
        "at_age": ("estimator", np.array([member.at_age for member in members], dtype=np.int8)),
    }
    if sources := study.sources:
        coords[M_SOURCE] = _texts(source.name for source in sources)
        coords["m_source_kind"] = (M_SOURCE, _texts(source.kind for source in sources))
        coords["m_source_title"] = (M_SOURCE, _texts(source.title for source in sources))
        coords["m_source_number"] = (M_SOURCE, np.array([s.number for s in sources], dtype=float))
    if growth := study.growth:
        titles = (one.name.removesuffix(f", {one.result}") for one in growth)
        coords[GROWTH_ESTIMATOR] = _texts(one.id for one in growth)
        coords["growth_quantity"] = (GROWTH_ESTIMATOR, _texts(one.estimates for one in growth))
        coords["growth_title"] = (GROWTH_ESTIMATOR, _texts(titles))
    if study.stored_years:
        coords[layout.SCORED_YEAR] = study.scored_years.astype(np.int32)
    if study.keep_trajectories:
        coords["year"] = np.arange(1, study.longest_run + 1, dtype=np.int32)
    for position, factor in enumerate(study.factors):
        values = [levels[position].value for levels in study.levels.values()]
        numeric = not any(isinstance(value, str) for value in values)
        coords[factor] = ("scenario", np.array(values, float) if numeric else _texts(values))
    weight = [_weight_at_age(stocks, study.ages) for stocks in study.first_stocks.values()]
    attrs = {
        "format_version": np.int32(layout.FORMAT_VERSION),
        "title": printable(study.name),
        "seed": str(study.seed),
        "factors": json.dumps(list(study.factors)),
        "study": json.dumps(study.resolved()),
        "provenance": json.dumps(_provenance(study)),
        "versions": json.dumps(versions()),
    }
    if study.is_drawn:
        attrs["drawn"] = np.int8(1)
    if study.is_by_year:
        attrs["by_year"] = np.int8(1)
    return xr.Dataset({"weight_g": (("scenario", "age"), np.array(weight))}, coords, attrs)


def _texts(values: Iterable[object]) -> Any:
    return np.array([str(value) for value in values], dtype=object)


def _provenance(study: Study) -> dict[str, Any]:
    """What a report says of where things came from, kept so that it needs no plug-in's code."""
    species = {
        s.stock.species for stocks in study.first_stocks.values() for s in stocks if s.stock.species
    }
    return {
        "source": Path(study.source).name,
        "settings": study.plain(study.settings),
        "species": {
            name: {key: species_entry(name)[key] for key in ("source", "standing")}
            for name in sorted(species)
        },
        "estimators": {
            member.id: {
                "description": member.description,
                "citations": [e.citation for e in (member, *member.parts.values()) if e.citation],
                "inputs": member.inputs,
                "options": study.plain(member.options),
                "plug_in": not is_built_in(member.function),
            }
            for member in study.estimators
        },
        "growth_citations": [member.citation for member in study.growth if member.citation],
    }
