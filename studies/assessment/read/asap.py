"""An ASAP3 ``.dat`` file as an assessment's data: its fleets pooled, and its indices."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from opmodel.assessment.records import AssessmentData, Series
from opmodel.core.arrays import Floats, log_sd
from studies.assessment.read.asap_fields import (
    BY_AGE,
    DOME,
    LOGISTIC,
    WEIGHT,
    AsapFields,
    Fleet,
    Index,
    read_fields,
)
from studies.errors import InputError
from studies.io.admb import refuse_table_options
from studies.io.options import DEFAULT, ReadOptions
from studies.io.remarks import CATCH, Remarks, spans

#: What ASAP takes a CV of zero or less to mean.
_NO_CV = 100.0


def read_asap(path: Path, options: ReadOptions = DEFAULT) -> AssessmentData:
    """Read an ASAP3 file. The record's notes say what was pooled or ignored."""
    refuse_table_options(path, options, "an ASAP3 file")
    file, remarks = read_fields(path, options), Remarks(path)
    remarks.notes.append(
        "ASAP's phases, penalties, starting values and projections are not used, and its "
        f"starting steepness, {file.steepness:g}, is taken as known"
    )
    main = max(file.fleets, key=lambda fleet: np.maximum(fleet.landed[:, -1], 0).sum())
    catch = _pooled_catch(file, main, remarks)
    blocks = list(dict.fromkeys(main.block.tolist()))
    if BY_AGE in file.block_options[blocks]:
        remarks.notes.append("the fishery's selectivity by age is replaced by a logistic curve")
    if not file.maturity_is_fecundity and file.maturity.max() > 1:
        remarks.cautions.append(
            f"maturity reaches {file.maturity.max():g}, yet the fecundity option is 0, so it is "
            "multiplied by weight"
        )
    indices = [_index(file, index, remarks) for index in file.indices]
    recruit_cv = _cvs("recruitment", file.recruit_cv, file.year, True, remarks)
    return remarks.record(
        year=file.year,
        age=file.age,
        catch=catch,
        indices=tuple(index for index in indices if index is not None),
        maturity=file.maturity,
        stock_weight=1.0 if file.maturity_is_fecundity else file.spawning_weight,
        m=file.m,
        m_before_spawning=file.spawning_time,
        f_before_spawning=file.spawning_time,
        block=[blocks.index(block) for block in main.block.tolist()],
        block_curves=tuple(_curve(file.block_options[block]) for block in blocks),
        steepness=file.steepness,
        recruit_sd=[log_sd(cv) for cv in recruit_cv],
    )


def _curve(option: float) -> str:
    return "dome" if option == DOME else "logistic"


def _cvs(of: str, cv: Floats, year: Floats, used: ArrayLike, remarks: Remarks) -> Floats:
    """Replace CVs of zero or less as ASAP does, with a note if any is in a year that is used."""
    lacking = (cv <= 0) & np.asarray(used)
    if lacking.any():
        remarks.notes.append(
            f"the CV of {of} is 0 or less in {spans(year[lacking])}, which means {_NO_CV:g}"
        )
    return np.where(cv > 0, cv, _NO_CV)


def _pooled_catch(file: AsapFields, main: Fleet, remarks: Remarks) -> Series:
    """Add up all landings and discards, each row at age first scaled to its total weight."""
    numbers, biomass = np.zeros_like(file.m), np.zeros_like(file.m)
    total = np.zeros_like(file.year)
    for fleet in file.fleets:
        for kind, entered, weight in (
            ("landings", fleet.landed, fleet.landed_weight),
            ("discards", fleet.discarded, fleet.discarded_weight),
        ):
            at_age, weighed = np.maximum(entered[:, :-1], 0), np.maximum(entered[:, -1], 0)
            implied = (at_age * weight).sum(axis=1)
            scale = np.divide(weighed, implied, out=np.zeros_like(total), where=implied > 0)
            numbers += at_age * scale[:, None]
            biomass += at_age * scale[:, None] * weight
            total += weighed
            unaged = (weighed > 0) & (implied == 0)
            if unaged.any():
                remarks.notes.append(
                    f"the {kind} of {fleet.name} have no ages in {spans(file.year[unaged])}, "
                    "and count there in the total alone"
                )
            unweighed = (entered[:, -1] < 0) | ((weighed == 0) & (implied > 0))
            if kind == "landings" and unweighed.any():
                remarks.cautions.append(
                    f"the total landings of {fleet.name} in {spans(file.year[unweighed])} are "
                    "negative, or 0 beside fish at age, and are taken as no catch"
                )
    _describe_pooling(file, main, remarks)
    return Series(
        name=CATCH,
        total=total,
        cv=_cvs("the catch", main.cv, file.year, total > 0, remarks),
        at_age=numbers,
        sample_size=np.maximum(main.sample_size, 0),
        total_unit="weight",
        weight=np.divide(biomass, numbers, out=main.landed_weight.copy(), where=numbers > 0),
    )


def _describe_pooling(file: AsapFields, main: Fleet, remarks: Remarks) -> None:
    if len(file.fleets) > 1:
        remarks.notes.append(
            f"{len(file.fleets)} fleets are pooled; {main.name}, which landed most, gives the "
            "CVs, sample sizes and selectivity blocks"
        )
    if any((fleet.discarded[:, -1] > 0).any() for fleet in file.fleets):
        remarks.notes.append(
            "discards are added to the landings as dead fish; their CVs and sample sizes, the "
            "shares released and the release mortality are not used"
        )
    if any(fleet.ages != (1, len(file.age)) for fleet in file.fleets):
        remarks.notes.append("the fleets' first and last ages are not used: all ages are fitted")
    if main.emphasis != 1:
        remarks.notes.append(f"the catch's lambda of {main.emphasis:g} is taken as 1")


def _index(file: AsapFields, index: Index, remarks: Remarks) -> Series | None:
    """Make an index's series, or None if it is switched off or has no data."""
    name, settings = index.name, index.settings
    total = np.maximum(index.rows[:, 1], 0)
    if settings.use != 1 or not total.any():
        why = "the file switches it off" if settings.use != 1 else "it has no total above 0"
        remarks.notes.append(f"{name} is left out, since {why}")
        return None
    covered = (file.age >= settings.first_age) & (file.age <= settings.last_age)
    at_age = np.where(covered, np.maximum(index.rows[:, 3:-1], 0), np.nan)
    sample_size = (
        np.maximum(index.rows[:, -1], 0) if settings.use_ages == 1 else np.zeros_like(total)
    )
    in_weight = WEIGHT in (settings.total_unit, settings.age_unit)
    series = Series(
        name=name,
        total=total,
        cv=_cvs(name, index.rows[:, 2], file.year, total > 0, remarks),
        at_age=at_age,
        sample_size=sample_size,
        total_unit="weight" if settings.total_unit == WEIGHT else "numbers",
        age_unit="weight" if settings.age_unit == WEIGHT else "numbers",
        weight=file.weights[int(settings.weight_table) - 1] if in_weight else None,
        timing=_timing(index, remarks),
        curve=_curve(settings.curve),
    )
    if index.emphasis != 1:
        remarks.notes.append(f"the lambda of {name}, {index.emphasis:g}, is taken as 1")
    if settings.fleet_link > 0:
        remarks.cautions.append(
            f"{name} shares the selectivity of fleet {settings.fleet_link:g} in ASAP, but has a "
            "curve of its own here"
        )
    if not series.fitted_sample_size.any():
        remarks.notes.append(f"{name} has no ages to fit, so it keeps the file's selectivity")
        return replace(series, curve="given", selectivity=_given_curve(file, index, remarks.source))
    if settings.curve == BY_AGE:
        remarks.notes.append(f"the selectivity by age of {name} is replaced by a logistic curve")
    return series


def _timing(index: Index, remarks: Remarks) -> float | None:
    """Turn a month into a share of the year. None is the average over the year."""
    month = index.settings.month
    if month == -1:
        return None
    if month < 1:
        remarks.cautions.append(
            f"the month of {index.name} is {month:g}, and is taken as 1 January; if it is a "
            f"share of the year, enter {1 + 12 * month:g}"
        )
    return max(month - 1, 0) / 12


def _given_curve(file: AsapFields, index: Index, path: Path) -> Floats:
    """Work out the selectivity at age that an index's starting values describe."""
    by_age, logistic, dome = np.split(index.curve_values, [len(file.age), len(file.age) + 2])
    place = f"{path}, line {index.curve_line} and below: the selectivity of {index.name}"
    if index.settings.curve == BY_AGE:
        if by_age.min() < 0:
            raise InputError(f"{place} is below 0 at age {by_age.argmin() + 1}")
        return by_age
    middle, width, *falling = logistic if index.settings.curve == LOGISTIC else dome
    if min([width, *falling[1:]]) <= 0:
        raise InputError(f"{place} has a width (ASAP's slope) of 0 or less")
    curve: Floats = expit((file.age - middle) / width)
    if falling:
        curve *= expit((falling[0] - file.age) / falling[1])
    return curve
