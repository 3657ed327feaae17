"""Stated limits, set well above real use and checked before anything large is allocated.

docs/limits.md lists them, and benchmarks/limits.py runs input at them in 4 GB.
"""

# A stock
AGE = 500
YEARS = 2_000
STEPS_PER_YEAR = 52
STEPPED_CELLS = 20_000_000
SAMPLED_FISH = 1_000_000

# A study
SCENARIOS = 1_000
DRAWN_SCENARIOS = 200
REPLICATES = 1_000_000
DRAWN_STOCKS = 2_000_000
CHUNKS = 10_000_000
SCENARIO_BYTES = 1_000_000_000
RESULT_BYTES = 8_000_000_000
SUMMARY_ROWS = 1_000_000
YEARLY_ROWS = 2_000_000
PAIRED_ROWS = 10_000_000

# Tags
REGIONS = 20
STEPS = 1_200
STEP_REGIONS = 4_000
TAGS_IN_A_COHORT = 1_000_000_000
PLANTS = 500
PLANT_TEST_CELLS = 250_000_000
TAG_PARAMETERS = 3_000
POSTERIOR_NUMBERS = 100_000_000
EFFECTS = 1_000
EFFECTS_REGIONS = 8
EFFECTS_PARAMETERS = 600
TAG_GROUPS = 200_000
RECOVERY_ROWS = 1_000_000
FLEETS = 50
FISH_FOLLOWED = 2_000_000
COHORT_CELLS = 5_000_000
COHORT_PARAMETERS = 500
COHORT_WORK = 30_000_000

# Assessments and food webs
ASSESSED_YEARS = 200
ASSESSED_AGES = 100
INDICES = 50
VALUES_OF_M = 20
FOOD_WEB_YEARS = 500
SEASONS = 12
FOOD_WEB_CLASSES = 1_000
FOOD_WEB_CELLS = 50_000_000

# Lengths
LENGTH_BINS = 1_000
LENGTH_SAMPLES = 2_000
ELEFAN_POINTS = 50_000_000
ELEFAN_HITS = 10_000_000_000
MIXTURE_AGES = 40
MIXTURE_WORK = 50_000_000

# Files
FILE_BYTES = 100_000_000
TABLE_CELLS = 10_000_000
FISH_IN_A_FILE = 5_000_000
STOCKS = 20_000
ESTIMATE_ROWS = 5_000_000
GROUPS = 500
GROUPED_CELLS = 32_000_000


class PastLimitError(ValueError):
    """Something is larger than its stated limit."""


def check(what: str, size: float, limit: int, advice: str = "") -> None:
    """Refuse a size that is past its limit, with any advice on making it smaller."""
    if size > limit:
        refusal = f"{what}: {size:,.0f} is past the limit of {limit:,}"
        raise PastLimitError(f"{refusal}; {advice}" if advice else refusal)
