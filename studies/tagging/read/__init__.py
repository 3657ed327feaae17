"""Reading tag data, in the layouts that people hold, as the record of any tag model.

`sources` finds the tables, by the headers in `columns`. Each layout is read into `TagTables`, by
`tables`, `matrices` or `programmes`. From those, `assembly` makes each model's record.
`files` runs all of this, with the model's `settings`.
"""

from studies.tagging.read.assembly import NO_TAG_SURVIVAL, z_caution
from studies.tagging.read.files import ReturnGroup, SimpleGroup, TagFiles, TagGroup
from studies.tagging.read.programmes import PlantBatches, read_plant_tests
from studies.tagging.read.settings import DEFAULT_TIMING, SIMPLE_RATES, TagTiming, one_rate

__all__ = [
    "DEFAULT_TIMING",
    "NO_TAG_SURVIVAL",
    "SIMPLE_RATES",
    "PlantBatches",
    "ReturnGroup",
    "SimpleGroup",
    "TagFiles",
    "TagGroup",
    "TagTiming",
    "one_rate",
    "read_plant_tests",
    "z_caution",
]
