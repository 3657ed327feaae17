"""Between a tagging programme by region, `TagData`, and returns from one region, `TagReturns`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from opmodel.tagging.records.returns import TagReturns
from opmodel.tagging.records.tags import ReleaseTimes, TagData
from studies.errors import InputError, located, note
from studies.io.options import ReadOptions
from studies.tagging.read.files import ReturnGroup, read_return_groups
from studies.tagging.read.layouts import has_plain_tables
from studies.tagging.read.regions.assembly import NO_TAG_SURVIVAL
from studies.tagging.read.regions.files import TagGroup, read_programmes, read_tag_groups
from studies.tagging.read.settings import is_for_cohorts, read_settings, settings_file
from studies.tagging.read.timing import TagTiming

#: The settings of the cohort model that the simple estimators take too.
SIMPLE_RATES = ("reporting", "tag_survival")


class SimpleGroup(NamedTuple):
    """One group's data for the simple estimators, and any doubt that concerns Z but not M."""

    tags: TagGroup
    z_caution: str = ""


def z_caution(data: TagReturns) -> str:
    """Say so if tags were taken from fish that lived on, since Z counts those as deaths."""
    if "released" not in data.fates:
        return ""
    back = data.recoveries
    let_go = back.count[back.fate == data.fates.index("released")].sum()
    if not let_go:
        return ""
    return (
        f"{let_go / back.count.sum():.0%} of the returns are from fish that were let go, and Z "
        "counts them as deaths, so the fish's own Z is lower"
    )


def read_pooled_programme(
    path: Path, options: ReadOptions, plant_settings: TagModel
) -> list[ReturnGroup]:
    """Read a programme, and pool its regions. Any plant tests give the reporting rate."""
    groups = []
    for labels, data, _, reason in read_programmes(path, options):
        pooled = None
        if data is not None:
            with located(path):
                rates = tested_efficiency(data, plant_settings) if data.plants else None
                pooled = TagReturns.from_tags(data, rates)
        groups.append(ReturnGroup(labels, pooled, reason))
    return groups


def read_for_simple(
    paths: list[Path],
    model_file: str | Path | None,
    timing: TagTiming,
    options: ReadOptions,
    efficiency: float | None,
    tag_survival: float | None = None,
) -> list[SimpleGroup]:
    """Read tag data in any layout for the simple estimators, which pool fleets and fates.

    A file of the cohort model's settings gives any times and rates that the arguments do not.
    """
    plants = None
    if is_for_cohorts(settings_file(paths, model_file)):
        model, timing, plants = read_settings(
            paths, model_file, timing.model_dump(exclude_unset=True)
        )
        if unused := sorted(model.model_fields_set - set(SIMPLE_RATES)):
            note(f"the simple estimates do not use the model's {', '.join(unused)}")
        efficiency = efficiency or one_rate("reporting", model.reporting)
        tag_survival = tag_survival or one_rate("tag_survival", model.tag_survival)
    if has_plain_tables(paths, options) and not timing.model_fields_set:
        with warnings.catch_warnings():
            if tag_survival is not None:
                warnings.filterwarnings("ignore", f".*{NO_TAG_SURVIVAL}")
            if plants is None:
                groups = read_tag_groups(paths[0], model_file, options, efficiency)
            else:
                programmes = read_programmes(paths[0], options, efficiency)
                groups = [group._replace(model=plants) for group in programmes]
        return [SimpleGroup(_with_survival(group, tag_survival)) for group in groups]
    if model_file is not None and plants is None:
        raise InputError(f"{model_file}: --simple has no use for these settings in this layout")
    found = []
    for labels, data, reason in read_return_groups(paths, None, timing, options):
        with located(paths[0]):
            tags = None if data is None else _as_programme(data, efficiency)
        group = _with_survival(TagGroup(labels, tags, TagModel(), reason), tag_survival)
        found.append(SimpleGroup(group, "" if data is None else z_caution(data)))
    return found


def one_rate(name: str, setting: object) -> float | None:
    """Check that a setting of the cohort model is one number, as the simple estimators need."""
    if setting is None or (isinstance(setting, float) and setting > 0):
        return setting
    raise InputError(f"--simple takes one number above 0 for --{name.replace('_', '-')}")


def _with_survival(group: TagGroup, share: float | None) -> TagGroup:
    """Put one survival of tagging in place of any that the files give."""
    if share is None or group.data is None:
        return group
    doubts = tuple(doubt for doubt in group.data.m_cautions if doubt != NO_TAG_SURVIVAL)
    shares = np.full(np.shape(group.data.tag_survival), share)
    return group._replace(data=replace(group.data, tag_survival=shares, m_cautions=doubts))


def _as_programme(data: TagReturns, efficiency: float | None) -> TagData:
    if data.released is None or np.any(data.tag_type == "high_reward"):
        raise InputError(
            "--simple needs the numbers released, and tags that share a reporting rate; leave it "
            "out, to fit the cohort model"
        )
    if efficiency is not None:
        data = replace(data, reporting=efficiency)
    assert data.released is not None
    step, back, batches = data.release_step, data.recoveries, data.release_batches
    released = np.bincount(step, data.released, data.steps).astype(float)
    alive = np.bincount(step, data.released * data.tag_survival, data.steps)
    recoveries = np.zeros((data.steps, 1, data.steps, 1))
    np.add.at(recoveries, (step[back.group], 0, back.step, 0), back.count)
    sizes = data.released[batches.group] * batches.share
    one_region = np.zeros_like(batches.group)
    times = ReleaseTimes(step[batches.group], one_region, batches.elapsed, sizes)
    rates = None if data.reporting is None else data.reporting.reshape(data.steps, -1)
    if rates is not None and np.ptp(rates, axis=1).any():
        raise ValueError("--simple pools fleets and fates, so they need one reporting rate")
    effort = data.effort if len(data.fleets) == 1 else None
    return TagData(
        releases=released[:, None],
        recoveries=recoveries,
        effort=np.ones((data.steps, 1)) if effort is None else effort,
        tag_survival=np.divide(alive, released, np.ones(data.steps), where=released > 0)[:, None],
        efficiency=None if rates is None else rates[:, :1],
        steps_per_year=data.steps_per_year,
        first_step=data.first_step,
        first_year=data.first_year,
        cautions=data.cautions,
        m_cautions=data.m_cautions,
        effort_known=effort is not None,
        release_times=times if batches.elapsed.any() else None,
    )
