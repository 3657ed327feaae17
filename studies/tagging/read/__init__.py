"""Reading tag data, in the layouts that people hold, as the record of any tag model."""

from studies.tagging.read.conversion import SIMPLE_RATES, SimpleGroup, one_rate, z_caution
from studies.tagging.read.files import ReturnGroup
from studies.tagging.read.opened import PlantBatches, TagFiles, read_plant_tests
from studies.tagging.read.regions.assembly import NO_TAG_SURVIVAL
from studies.tagging.read.regions.files import TagGroup
from studies.tagging.read.timing import DEFAULT_TIMING, TagTiming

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
