"""Tag data, opened once, and the record that each model takes from them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.tagging.cohort.model import CohortModel
from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import refuse_unknown
from studies.errors import InputError, note
from studies.io.grids import is_workbook
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_table, read_valid_rows
from studies.tagging.read.conversion import SimpleGroup, read_for_simple, read_pooled_programme
from studies.tagging.read.files import ReturnGroup, as_paths, read_return_groups
from studies.tagging.read.layouts import is_programme, suits_multi_state
from studies.tagging.read.regions.files import TagGroup, read_tag_groups
from studies.tagging.read.regions.places import Labels
from studies.tagging.read.regions.plants import read_batches
from studies.tagging.read.regions.tables import BATCHES
from studies.tagging.read.settings import is_for_cohorts, read_settings, settings_file
from studies.tagging.read.timing import DEFAULT_TIMING, TagTiming


class TagFiles:
    """One or more sources of tag data, and any model settings. ``str()`` names the sources."""

    def __init__(self, sources: Any, model_file: Any = None, options: ReadOptions = DEFAULT):
        self._paths, self._model_file, self._options = as_paths(sources), model_file, options

    def __str__(self) -> str:
        return ", ".join(map(str, self._paths))

    def suits_cohort_model(self, has_cohort_settings: bool, efficiency: float | None) -> bool:
        """Tell whether the cohort model is the default for these data."""
        if has_cohort_settings or is_for_cohorts(settings_file(self._paths, self._model_file)):
            return not is_programme(self._paths, self._options)
        return not suits_multi_state(self._paths, self._options, efficiency)

    def programmes(self, efficiency: float | None = None) -> list[TagGroup]:
        """Give each group's data and model, for the multi-state model."""
        if len(self._paths) > 1:
            raise InputError(
                "the multi-state model reads one folder or workbook, with tables named releases, "
                "recoveries, effort and efficiency; several files are for `method='cohort'`"
            )
        return read_tag_groups(self._paths[0], self._model_file, self._options, efficiency)

    def returns(self, settings: Mapping[str, Any]) -> tuple[list[ReturnGroup], CohortModel]:
        """Give each group's data for the cohort model, and the model with these settings."""
        paths, options = self._paths, self._options
        model, timing, plants = read_settings(paths, self._model_file, settings)
        if not is_programme(paths, options):
            if plants.model_fields_set:
                note("magnets and plant_model are not used, since there are no plant tests")
            return read_return_groups(paths, model, timing, options), model
        if unused := sorted(timing.model_fields_set):
            raise InputError(
                f"{self}: {unused[0]} cannot be set, since data with plant tests or with effort "
                "by region keep their own calendar"
            )
        return read_pooled_programme(paths[0], options, plants), model

    def simple_groups(
        self,
        timing: TagTiming = DEFAULT_TIMING,
        efficiency: float | None = None,
        tag_survival: float | None = None,
    ) -> list[SimpleGroup]:
        """Give each group's data for the simple estimators."""
        return read_for_simple(
            self._paths, self._model_file, timing, self._options, efficiency, tag_survival
        )


class PlantBatches(NamedTuple):
    """One group's test batches. ``plant`` holds the position of each one's plant in ``names``."""

    labels: Mapping[str, str]
    names: tuple[str, ...]
    plant: Ints
    seeded: Floats
    recovered: Floats
    cautions: tuple[str, ...] = ()


def read_plant_tests(source: Any, magnets: str, options: ReadOptions) -> list[PlantBatches]:
    """Read a table of plant tests, with the tags found on the primary ``magnets`` or on all."""
    refuse_unknown("magnets", [magnets], ("primary", "all"))
    if options.dates or options.mature or options.one_per_row:
        raise InputError("the options dates, mature and one_per_row have no use for plant tests")
    table = read_table(Path(source), BATCHES, options)
    table.require("plant", "recovered_all" if magnets == "all" else "recovered")
    if options.encoding and is_workbook(Path(source)):
        note("`encoding` is not used, since this is a workbook", source)

    def batches(labels: Mapping[str, str], rows: Table) -> PlantBatches:
        plants, (seeded, primary, on_all) = Labels.of(rows, "plant"), read_batches(rows)
        found = on_all if magnets == "all" and on_all is not None else primary
        return PlantBatches(labels, plants.names, plants.positions(rows, "plant"), seeded, found)

    groups = read_valid_rows(
        [table], lambda: [batches(g.labels, table.only(g.rows)) for g in table.groups()]
    )
    return [group._replace(cautions=table.cautions) for group in groups]
