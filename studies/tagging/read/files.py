"""Reading tag data: `TagFiles` chooses the model, and gives each group's record for any model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from estimators.tagging.programme import multi_state_lacks
from opmodel.core import limits
from opmodel.tagging.records.returns import TagReturns
from opmodel.tagging.records.tags import TagData
from studies.errors import InputError, caution, collecting_messages, located, note
from studies.io.bad_rows import BadRowsError
from studies.io.headers import header_key
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, read_valid_rows
from studies.io.table_sets import is_table_set
from studies.io.times import read_steps_per_year
from studies.tagging.read.assembly import (
    NO_TAG_SURVIVAL,
    assemble_programme,
    assemble_returns,
    pool_returns,
    steps_per_year,
    z_caution,
)
from studies.tagging.read.columns import SERIES
from studies.tagging.read.matrices import TagMatrix, read_matrices
from studies.tagging.read.programmes import read_programme
from studies.tagging.read.settings import (
    DEFAULT_TIMING,
    SIMPLE_RATES,
    ModelFile,
    TagTiming,
    one_rate,
)
from studies.tagging.read.sources import TagSources, refuse_movement, share_out_by
from studies.tagging.read.tables import (
    Reading,
    Rows,
    TagTables,
    read_pair,
    read_series,
    read_single_table,
)

Data = TypeVar("Data", bound=TagData | TagReturns)
#: Columns that change the estimate of M, and that only the cohort model reads.
_COHORT_COLUMNS = {"tagtype", "tagsleft", "fate", "fleet"}
_START_OF_YEAR = (
    "tags are taken to be released as each year begins, and M is too low if they were later; give "
    "`released_at='start'` if that is so, or add a column month"
)


class TagGroup(NamedTuple):
    """The tag data of one group of rows.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``. Without ``by`` there are none.
    data, model
        The `TagData`, which is None if this group's rows do not make any, and the `TagModel`.
    reason
        Why there are no data.
    """

    labels: Mapping[str, str]
    data: TagData | None
    model: TagModel
    reason: str = ""


class ReturnGroup(NamedTuple):
    """The tag returns of one group of rows, or else the reason that there are none."""

    labels: Mapping[str, str]
    data: TagReturns | None
    reason: str = ""


class SimpleGroup(NamedTuple):
    """One group's data for the simple estimators, and any doubt that concerns Z but not M."""

    tags: TagGroup
    z_caution: str = ""


def read_tags(
    path: Source, model_file: Source | None = None, options: ReadOptions = DEFAULT
) -> tuple[TagData, TagModel]:
    """Read tag releases and recoveries, and the settings of the model to fit to them.

    Parameters
    ----------
    path
        An ADMB ``.dat`` file; or a folder, workbook or dictionary with the tables ``releases`` and
        ``recoveries``. Some methods also need ``effort``, and either ``efficiency`` or
        ``plant_tests`` with ``landings``.
    model_file
        A TOML file or a dictionary of model settings, which change the defaults or what a ``.dat``
        file implies. By default, a folder's own ``model.toml`` if it has one.
    options
        How to read the files, where they do not say so themselves. For ``by``, use
        `read_tag_groups`.

    Returns
    -------
    data, model
        The `TagData`, and the `TagModel` for it.
    """
    if options.by:
        raise InputError("read_tags gives one set of data; for groups, use read_tag_groups")
    (group,) = read_tag_groups(path, model_file, options)
    assert group.data is not None
    return group.data, group.model


def read_tag_groups(
    path: Source,
    model_file: Source | None = None,
    options: ReadOptions = DEFAULT,
    efficiency: float | None = None,
) -> list[TagGroup]:
    """Read tag data for each of the groups that ``options.by`` makes.

    Parameters
    ----------
    path, model_file, options
        As for `read_tags`. Releases and recoveries must have the columns of ``by``. Any other
        table that lacks one serves every group.
    efficiency
        One reporting rate for every step and region, in place of any that the files give.
    """
    return TagFiles(path, model_file, options).programmes(efficiency)


def read_tag_returns(
    paths: Source | Sequence[Source],
    model: CohortModel | None = None,
    timing: TagTiming = DEFAULT_TIMING,
    options: ReadOptions = DEFAULT,
) -> TagReturns:
    """Read tag returns from one region, for `estimators.fit_cohorts`.

    Parameters
    ----------
    paths
        One or more files, folders, workbooks or data frames, or a dictionary of tables. They hold
        triangular matrices, a row for each tag, recaptures alone, or tables of releases and
        recoveries; and any of effort, catch and efficiency.
    model
        The `CohortModel` to be fitted, so that only what it needs is read. Without one, every
        table is read, and lengths and ages are kept if every fish has one.
    timing
        How the files' times become steps.
    options
        How to read the files, where they do not say so themselves. For ``by``, use
        `fit_cohort_files`.
    """
    if options.by:
        raise InputError("read_tag_returns gives one set of data; for groups, use fit_cohort_files")
    (group,) = TagFiles(paths, None, options).read_returns(model, timing)
    assert group.data is not None
    return group.data


class TagFiles:
    """One or more sources of tag data, and any model settings. ``str()`` names the sources."""

    def __init__(
        self,
        sources: Source | Iterable[Source],
        model_file: Source | None = None,
        options: ReadOptions = DEFAULT,
    ) -> None:
        self._sources, self._options = TagSources(sources, options), options
        if options.mature:
            raise InputError(f"{self}: `mature` is for a file of fish, not for tags")
        if model_file is None:
            self._model_file = ModelFile(self._sources.model_file, named=False)
        else:
            self._model_file = ModelFile(as_source(model_file, "the model"), named=True)

    def __str__(self) -> str:
        return str(self._sources)

    def suits_cohort_model(self, has_cohort_settings: bool, efficiency: float | None) -> bool:
        """Tell whether the cohort model is the default. Regions are pooled only on request."""
        sources = self._sources
        if has_cohort_settings or self._model_file.is_for_cohorts:
            return not sources.needs_programme
        if not (sources.fits_programme and (sources.is_admb or "effort" in sources.table_names)):
            return True
        if sources.needs_programme:
            return False
        lacks = []
        # Reading them for the fit will report any fault.
        with suppress(InputError), collecting_messages(hold=True):
            lacks = [multi_state_lacks(g.data) for g in self._programmes(efficiency) if g.data]
        if lacks and all(lacks):
            note(f"the cohort model is used, since the multi-state model {lacks[0].split(';')[0]}")
            return True
        for table in sources.named_tables.values() if lacks else ():
            if unused := ", ".join(h for h in table.unused if header_key(h) in _COHORT_COLUMNS):
                caution(f"to tell tags apart by {unused}, give `method='cohort'`", table.source)
        return False

    def programmes(
        self, efficiency: float | None = None, tag_survival: float | None = None
    ) -> list[TagGroup]:
        """Give each group's data and model, for the multi-state model."""
        groups = self._with_survival(self._programmes(efficiency), tag_survival)
        records = [group.data for group in groups if group.data]
        model = self._model_file.for_multi_state(groups[0].model, records, bool(groups[0].labels))
        return [group._replace(model=model) for group in groups]

    def returns(self, settings: Mapping[str, Any]) -> tuple[list[ReturnGroup], CohortModel]:
        """Give each group's data for the cohort model, and that model with these settings.

        A programme's regions are pooled, and any plant tests give its reporting rate.
        """
        model, timing, plants = self._model_file.for_cohorts(settings)
        if not self._sources.needs_programme:
            if plants.model_fields_set:
                note("magnets and plant_model are not used, since there are no plant tests")
            return self.read_returns(model, timing), model
        if unused := sorted(timing.model_fields_set):
            raise InputError(
                f"{self}: `{unused[0]}` cannot be set, since data with plant tests or with effort "
                "by region keep their own calendar"
            )
        groups = []
        for labels, data, _, reason in self._programmes(None):
            with located(self):
                rates = tested_efficiency(data, plants) if data and data.plants else None
                pooled = TagReturns.from_tags(data, rates) if data else None
            groups.append(ReturnGroup(labels, pooled, reason))
        return groups, model

    def simple_groups(
        self,
        timing: TagTiming = DEFAULT_TIMING,
        efficiency: float | None = None,
        tag_survival: float | None = None,
    ) -> list[SimpleGroup]:
        """Give each group's data for the simple estimators, which pool fleets and fates.

        A file of the cohort model's settings gives any times and rates that the arguments do not.
        """
        plants, file = None, self._model_file
        if file.is_for_cohorts:
            model, timing, plants = file.for_cohorts(timing.model_dump(exclude_unset=True))
            if unused := sorted(model.model_fields_set - set(SIMPLE_RATES)):
                note(f"the simple estimates do not use the model's {', '.join(unused)}")
            efficiency = efficiency or one_rate("reporting", model.reporting)
            tag_survival = tag_survival or one_rate("tag_survival", model.tag_survival)
        if self._sources.fits_programme and not timing.model_fields_set:
            if plants is None:
                return list(map(SimpleGroup, self.programmes(efficiency, tag_survival)))
            groups = self._with_survival(self._programmes(efficiency), tag_survival)
            return [SimpleGroup(group._replace(model=plants)) for group in groups]
        if file.named and plants is None:
            raise InputError(
                f"{file.source}: the simple estimates have no use for these settings in this layout"
            )
        simple = []
        for labels, data, reason in self.read_returns(None, timing):
            with located(self):
                tags = _survived(pool_returns(data, efficiency), tag_survival) if data else None
            group = TagGroup(labels, tags, TagModel(), reason)
            simple.append(SimpleGroup(group, z_caution(data) if data else ""))
        return simple

    def read_returns(self, model: CohortModel | None, timing: TagTiming) -> list[ReturnGroup]:
        """Read returns from one region, with only what the model needs; without one, everything."""
        options, unwanted, traits = self._options, [], None
        if model is not None:
            unwanted = [] if model.fishing == "catch" else ["catch"]
            # Rates for only some fleets or fates leave the others to the table.
            unwanted += [] if isinstance(model.reporting, dict | None) else ["efficiency"]
            classes = {"length_cm": model.length_edges_cm, "age": model.age_edges or model.plus_age}
            traits = [name for name in classes if classes[name]]
        tables, matrices = self._sources.open_returns(unwanted)
        if timing.years_at_liberty and not matrices:
            raise InputError(f"{self}: `years_at_liberty=True` is for a matrix, and there is none")
        if options.one_per_row and matrices:
            raise InputError(
                f"{self}: this is a matrix of counts, so `one_per_row=True` cannot be right"
            )
        every = [*(matrix.table for matrix in matrices), *tables.values()]

        def read() -> TagTables:
            stating = [table for table in every if "steps_per_year" in table]
            steps = read_steps_per_year(stating[0]) if stating else timing.steps_per_year or 0
            reading = Reading(timing, traits, model.steps_at_liberty if model else None, steps)
            tag_tables = _read_layout(tables, matrices, reading)
            if timing.released_at == "middle" and not tag_tables.releases.times.resolution:
                note("`released_at` is not used, since the releases have their own times", self)
            return tag_tables._replace(per_year=steps_per_year(tag_tables, timing))

        def assemble(group: TagTables) -> TagReturns:
            data = assemble_returns(group, timing, traits or ())
            # A matrix's years may begin at tagging, or be calendar years. Only the user knows.
            by_year = matrices and group.releases.times.resolution == 1
            if by_year and "released_at" not in timing.model_fields_set:
                return replace(data, m_cautions=(*data.m_cautions, _START_OF_YEAR))
            return data

        return [ReturnGroup(*group) for group in self._by_group(tables, matrices, read, assemble)]

    def _programmes(self, efficiency: float | None) -> list[TagGroup]:
        """Read a programme, without any file of settings. It is read once for each efficiency."""
        key = "programme", efficiency
        return self._sources.once(key, lambda: self._read_programme(efficiency))

    def _read_programme(self, efficiency: float | None) -> list[TagGroup]:
        sources = self._sources
        if len(sources.sources) > 1:
            raise InputError(
                "the multi-state model reads one folder, workbook or dictionary, with tables named "
                "releases, recoveries, effort and efficiency; several files are for "
                "`method='cohort'`"
            )
        if is_table_set(sources.sources[0]):
            tables, first_read = sources.open_programme(efficiency is None), dict[str, Rows]()
            read = self._by_group(
                tables, [], lambda: read_programme(tables, first_read), assemble_programme
            )
            groups = [TagGroup(labels, data, TagModel(), reason) for labels, data, reason in read]
        elif sources.is_one_table:
            raise InputError(
                f"{self}: the multi-state model needs several tables; give the folder or "
                "dictionary that holds them. One table is for `method='cohort'`"
            )
        else:
            groups = [TagGroup({}, *sources.read_admb())]
        for at, group in enumerate(groups):
            if efficiency is not None and (data := group.data):
                with located("`efficiency`"):
                    rates = np.full(data.effort.shape, efficiency)
                    groups[at] = group._replace(data=replace(data, efficiency=rates, plants=None))
        return groups

    def _with_survival(self, groups: list[TagGroup], share: float | None) -> list[TagGroup]:
        """Put one survival of tagging in place of the files', or else say if they have none."""
        if share is None and any(g.data and NO_TAG_SURVIVAL in g.data.m_cautions for g in groups):
            caution(NO_TAG_SURVIVAL, self)
        return [g._replace(data=_survived(g.data, share)) if g.data else g for g in groups]

    def _by_group(
        self,
        tables: Mapping[str, Table],
        matrices: Sequence[TagMatrix],
        read: Callable[[], TagTables],
        assemble: Callable[[TagTables], Data],
    ) -> list[tuple[Mapping[str, str], Data | None, str]]:
        """Read the tables' valid rows, and assemble each group's record or say why it has none."""
        options, every = self._options, [*(matrix.table for matrix in matrices), *tables.values()]
        share_out_by(tables, every[: len(matrices)], options.by)

        def groups() -> list[tuple[Mapping[str, str], Data | None, str]]:
            if "recoveries" in tables:
                refuse_movement(tables["recoveries"])
            tag_tables, cells = read(), 0
            if options.dates and 0 not in tag_tables.calendars:
                note("`dates` is not used, since no table has dates", self)
            records: list[tuple[Mapping[str, str], Data | None, str]] = []
            for key, labels in tag_tables.groups.items():
                try:
                    with located(self):
                        data = assemble(tag_tables.of_group(key, options.by))
                except InputError as error:
                    if isinstance(error, BadRowsError) or not labels:
                        raise
                    records.append((labels, None, str(error)))
                    continue
                records.append((labels, data, ""))
                cells += data.recoveries.size if isinstance(data, TagData) else 0
                with located(self):
                    what = "steps times regions, squared and added up over the groups"
                    limits.check(what, cells, limits.GROUPED_CELLS, "fit fewer groups at a time")
            return records

        records = read_valid_rows(every, groups)
        of_tables = [doubt for table in every for doubt in table.cautions]
        for at, (labels, data, _) in enumerate(records):
            if data is not None:
                cautions = tuple(dict.fromkeys([*of_tables, *data.cautions]))
                records[at] = labels, replace(data, cautions=cautions), ""
        return records


def _read_layout(
    tables: Mapping[str, Table], matrices: Sequence[TagMatrix], reading: Reading
) -> TagTables:
    """Read returns from one region in whichever layout they have, and any series beside them."""
    if matrices:
        tags = read_matrices(matrices, tables.get("releases"), reading)
    elif "releases" in tables:
        tags = read_pair(tables["releases"], tables["recoveries"], reading)
    else:
        tags = read_single_table(tables["recoveries"], reading)
    series = {name: read_series(tables[name], name, reading) for name in SERIES if name in tables}
    return tags._replace(series=series)


def _survived(data: TagData, share: float | None) -> TagData:
    if share is None:
        return data
    doubts = tuple(doubt for doubt in data.m_cautions if doubt != NO_TAG_SURVIVAL)
    return replace(data, tag_survival=np.full(data.tag_survival.shape, share), m_cautions=doubts)
