"""The ADMB ``.dat`` file of the published menhaden model: numbers in a fixed order."""

from pathlib import Path

import numpy as np

from estimators.tagging.multistate.model import MAY_TO_OCTOBER, TagModel
from opmodel.tagging.records.tags import TagData, check_tag_size
from studies.errors import located
from studies.io.admb import NumberStream, refuse_table_options
from studies.io.options import ReadOptions

#: After the priors: two counts, two bounds and an end marker, none of them needed.
_OPTIONAL_NUMBERS = 5


def read_admb(path: Path, options: ReadOptions) -> tuple[TagData, TagModel]:
    """Read the data, and the model that the file implies: May to October movement, with a prior."""
    refuse_table_options(path, options, "an ADMB file")
    numbers = NumberStream(path, options)
    steps, per_year, regions = map(int, numbers.take("sizes", 3, whole=True))
    if per_year != 12 or not steps or not regions:
        raise numbers.error("the file must start with the months, 12, and the regions")
    with located(path):
        check_tag_size(steps, regions)
    releases = numbers.take("releases", steps, regions, whole=True)
    month = numbers.take("calendar months", steps, whole=True, most=12)
    if np.any(month != (month[0] - 1 + np.arange(steps)) % 12 + 1):
        raise numbers.error("the calendar months do not follow one another")
    year = numbers.take("study years", steps, whole=True)
    survival = numbers.take("tag survival", regions, most=1)
    effort = numbers.take("effort", steps, regions)
    efficiency = numbers.take("efficiencies", steps, regions, most=1)
    recoveries = numbers.take("recoveries", steps, regions, steps, regions, whole=True)
    weight = float(numbers.take("weight of the movement prior"))
    summer, winter = numbers.take("movement prior", 2, regions, regions, most=1).transpose(0, 2, 1)
    if not np.allclose(np.sum([summer, winter], axis=2), 1, atol=0.02):
        raise numbers.error(
            "each column of the movement prior must add up to 1; is a value missing or extra above?"
        )
    if len(numbers.words) > numbers.used + _OPTIONAL_NUMBERS:
        raise numbers.error("more values follow the movement prior than the format has")
    with located(path):
        data = TagData(
            releases=releases,
            recoveries=recoveries,
            effort=effort,
            tag_survival=survival,
            efficiency=efficiency,
            steps_per_year=12,
            first_step=int(month[0]),
            first_year=int(year[0]),
        )
    prior = [summer.tolist()] * 5 + [winter.tolist()]
    return data, TagModel(
        movement_steps=MAY_TO_OCTOBER, movement_prior=prior, movement_weight=weight
    )
