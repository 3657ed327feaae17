"""A folder of Lowestoft files as an assessment's data."""

import numpy as np

from opmodel.assessment.records import AssessmentData, Series
from studies.errors import located, note
from studies.io.lowestoft import FILES, ByYearAndAge, Index, LowestoftStock
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.year_age import CATCH, spans

#: The format holds no uncertainties, so these are our defaults.
CATCH_CV, CATCH_SAMPLE_SIZE = 0.1, 100
INDEX_CV, INDEX_SAMPLE_SIZE = 0.3, 50
RECRUIT_SD, STEEPNESS = 0.6, 1.0


def read_lowestoft(source: DataSource, options: ReadOptions) -> AssessmentData:
    """Read a folder of Lowestoft files, with a note of the defaults that were used."""
    note(
        f"Lowestoft files hold no uncertainties, so the catch has a CV of {CATCH_CV} and a sample "
        f"size of {CATCH_SAMPLE_SIZE}, and indices {INDEX_CV} and {INDEX_SAMPLE_SIZE}; recruit_sd "
        f"is {RECRUIT_SD}, steepness {STEEPNESS:g}, and curves are logistic"
    )
    stock = LowestoftStock(source, options, needed=FILES)
    tables = stock.tables
    caught = tables["cn"]
    catch = _catch(caught, tables["cw"])
    indices = stock.indices(caught)
    with located(source):
        return AssessmentData(
            year=caught.year,
            age=caught.age,
            catch=catch,
            indices=tuple(map(_series, indices)),
            maturity=tables["mo"].within(most=1),
            stock_weight=tables["sw"].within(),
            m=tables["nm"].within(),
            m_before_spawning=tables["pm"].within(most=1),
            f_before_spawning=tables["pf"].within(most=1),
            steepness=STEEPNESS,
            recruit_sd=RECRUIT_SD,
        )


def _catch(caught: ByYearAndAge, weights: ByYearAndAge) -> Series:
    """The catch in weight. Where no fish were recorded, a weight may be missing."""
    at_age = np.where(caught.values >= 0, caught.values, np.nan)
    weights.refuse((at_age > 0) & ~(weights.values > 0), "above 0, since fish were caught")
    weight, known = weights.values, weights.values >= 0
    if not known.all():
        weights.refuse(~known & ~known.any(axis=0), "given in at least one year")
        weight = np.where(known, weight, np.mean(weight, axis=0, where=known))
        note(
            f"catch weights that are missing in {spans(caught.year[~known.all(axis=1)])}, where "
            "no fish were recorded, are taken as that age's mean"
        )
    unknown = np.isnan(at_age).all(axis=1)
    partial = np.isnan(at_age).any(axis=1) & ~unknown
    if unknown.any():
        note(f"the catch is unknown in {spans(caught.year[unknown])}")
    if partial.any():
        note(f"the catch of {spans(caught.year[partial])} covers only the ages that were observed")
    return Series(
        name=CATCH,
        total=np.where(unknown, np.nan, np.nansum(at_age * weight, axis=1)),
        cv=CATCH_CV,
        at_age=at_age,
        sample_size=CATCH_SAMPLE_SIZE,
        total_unit="weight",
        weight=weight,
    )


def _series(index: Index) -> Series:
    return Series(
        name=index.name,
        total=np.nansum(index.values, axis=1),
        cv=INDEX_CV,
        at_age=index.values,
        sample_size=INDEX_SAMPLE_SIZE,
        timing=index.timing,
    )
