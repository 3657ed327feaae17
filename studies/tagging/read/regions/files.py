"""Tag data: an ADMB ``.dat`` file, a folder of tidy tables, or one workbook of them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimators.tagging.multistate.model import TagModel
from opmodel.core import limits
from opmodel.tagging.records import MODEL_FILE
from opmodel.tagging.records.tags import TagData
from studies.errors import InputError, located, note
from studies.io.bad_rows import BadRowsError
from studies.io.grids import is_workbook
from studies.io.groups import label_key
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_valid_rows
from studies.io.text import read_toml
from studies.tagging.read.regions.admb import read_admb
from studies.tagging.read.regions.assembly import Memory, TagRows, assemble
from studies.tagging.read.regions.counts import recoveries_counted, releases_counted
from studies.tagging.read.regions.groups import Division, divisions, share_out_by
from studies.tagging.read.regions.places import Timed, has_dates, read_times, steps_per_year
from studies.tagging.read.regions.tables import REPORTING, open_tables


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


def read_tags(
    path: str | Path, model_file: str | Path | None = None, options: ReadOptions = DEFAULT
) -> tuple[TagData, TagModel]:
    """Read tag releases and recoveries, and the settings of the model to fit to them.

    Parameters
    ----------
    path
        An ADMB ``.dat`` file, or a folder or workbook with the tables ``releases`` and
        ``recoveries``. Some methods also need ``effort``, and either ``efficiency`` or
        ``plant_tests`` with ``landings``.
    model_file
        A TOML file of model settings, which change the defaults or what a ``.dat`` file implies.
        By default, a folder's own ``model.toml`` if it has one.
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
    path: str | Path,
    model_file: str | Path | None = None,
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
    path = Path(path)
    groups = read_programmes(path, options, efficiency)
    if model_file is None and (path / MODEL_FILE).is_file():
        model_file = path / MODEL_FILE
        note(f"using the model settings in {model_file}")
    return groups if model_file is None else _with_settings(groups, Path(model_file))


def read_programmes(
    path: Path, options: ReadOptions, efficiency: float | None = None
) -> list[TagGroup]:
    """Read the data of `read_tag_groups`, without any file of settings."""
    if options.mature:
        raise InputError(f"{path}: --mature is for a file of fish, not for tags")
    if path.is_dir() or is_workbook(path):
        tables = open_tables(path, options, () if efficiency is None else REPORTING)
        share_out_by(tables, options.by)
        memories: dict[tuple[str, ...], Memory] = defaultdict(Memory)
        groups = read_valid_rows(tables.values(), lambda: _from_tables(path, tables, memories))
    elif path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{path}: the multi-state model needs several tables; give the folder that holds "
            "them. One table is for --method cohort"
        )
    else:
        groups = [TagGroup({}, *read_admb(path, options))]
    if efficiency is None:
        return groups
    with located("--efficiency"):
        return [_with_efficiency(group, efficiency) for group in groups]


def _from_tables(
    path: Path, tables: Mapping[str, Table], memories: Mapping[tuple[str, ...], Memory]
) -> list[TagGroup]:
    """Read what concerns whole tables, such as their dates, and then each group."""
    releases, recoveries = tables["releases"], tables["recoveries"]
    per_year = steps_per_year(tables)
    timed = {name: Timed(table, read_times(table, per_year)) for name, table in tables.items()}
    origins = read_times(recoveries, per_year, "release_")
    dated = any(map(has_dates, tables.values())) or has_dates(recoveries, "release_")
    if releases.options.dates and not dated:
        note(f"{path}: --dates is not used, since no table has dates")
    counted = {
        "releases": releases_counted(releases, timed["releases"].times),
        "recoveries": recoveries_counted(recoveries, origins, timed["recoveries"].times),
    }
    whole = TagRows(timed, origins, frozenset(n for n in counted if counted[n]), per_year)
    groups = []
    for division in divisions(tables):
        memory = memories[tuple(map(label_key, division.labels.values()))]
        try:
            with located(path):
                data = assemble(_rows_of(whole, division), memory)
            groups.append(TagGroup(division.labels, data, TagModel()))
        except InputError as error:
            if isinstance(error, BadRowsError) or not division.labels:
                raise
            groups.append(TagGroup(division.labels, None, TagModel(), str(error)))
        with located(path):
            cells = sum(group.data.recoveries.size for group in groups if group.data)
            what = "steps times regions, squared and added up over the groups"
            limits.check(what, cells, limits.GROUPED_CELLS, "fit fewer groups at a time")
    cautions = tuple(dict.fromkeys(one for table in tables.values() for one in table.cautions))
    return [_changed(group, cautions=cautions) for group in groups]


def _rows_of(whole: TagRows, division: Division) -> TagRows:
    """One group's rows. It does without a table that has none for it, other than recoveries."""
    tables = {
        name: Timed(table.only(division.rows[name]), times.only(division.rows[name]))
        for name, (table, times) in whole.tables.items()
        if len(division.rows[name]) or name == "recoveries"
    }
    return whole._replace(tables=tables, origins=whole.origins.only(division.rows["recoveries"]))


def _changed(group: TagGroup, **fields: Any) -> TagGroup:
    return group if group.data is None else group._replace(data=replace(group.data, **fields))


def _with_efficiency(group: TagGroup, efficiency: float) -> TagGroup:
    if group.data is None:
        return group
    return _changed(group, efficiency=np.full(group.data.effort.shape, efficiency), plants=None)


def _with_settings(groups: list[TagGroup], model_file: Path) -> list[TagGroup]:
    """Lay a file's settings over the model, and check them against each group's data."""
    with located(model_file):
        settings = read_toml(model_file)
        if "movement_prior" in settings:
            settings = {"movement_weight": None} | settings
        model = groups[0].model.changed(**settings)
        all_data = [group.data for group in groups if group.data is not None]
        # With groups, settings that do not suit one are a failure of its own fit.
        if not groups[0].labels:
            model.prior_counts(all_data[0])
            model.fished(all_data[0])
    if all(data.efficiency is not None for data in all_data):
        for key in sorted({"magnets", "plant_model"} & settings.keys()):
            note(f"{model_file}: {key} does not change efficiencies that the data give")
    if all(len(data.regions) == 1 for data in all_data):
        for key in [key for key in settings if key.startswith("movement") and settings[key]]:
            note(f"{model_file}: {key} is not used, since there is one region")
    return [group._replace(model=model) for group in groups]
