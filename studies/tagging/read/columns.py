"""The headers of tag returns. A column of the release or the recapture says so in its name."""

from collections.abc import Mapping, Sequence
from itertools import product

from studies.io.headers import Columns
from studies.io.units import TO_CM
from studies.tagging.read.regions.tables import COUNTS, RECOVERED, RELEASED

RELEASE, RECAPTURE = "release_", "recapture_"
#: How a header shows its side: ``release_date``, ``date_tagged``, ``length_at_release``.
_FORMS = {
    RELEASE: (
        *("release_{}", "released_{}", "rel_{}", "tag_{}", "tagging_{}", "mark_{}", "marking_{}"),
        *("{}_release", "{}_released", "{}_rel", "{}_tagged", "{}_marked"),
        *("{}_at_release", "{}_of_release", "{}_at_tagging", "{}_of_tagging"),
    ),
    RECAPTURE: (
        *("recapture_{}", "recap_{}", "recovery_{}", "rec_{}", "return_{}", "first_recapture_{}"),
        *("{}_recapture", "{}_recaptured", "{}_recap", "{}_recovered", "{}_rec", "{}_returned"),
        *("{}_of_recapture", "{}_of_recovery", "recapture_1_{}", "recapture_{}_1", "recap_{}_1"),
    ),
}
_TIMES = {
    "date": ("date",),
    "time_yr": ("time_yr", "decimal_year"),
    "year": ("year", "yr"),
    "month": ("month", "mon"),
    "quarter": ("quarter", "qtr"),
    "step": ("step",),
    "day": ("day",),
    "time_in_step": ("time_in_step",),
}
TIME_PARTS = tuple(_TIMES)
#: A time needs one of these.
ANCHORS = ("date", "time_yr", "year")
#: From each unit of length to cm.
LENGTH_UNITS = {unit: TO_CM[unit] for unit in ("cm", "mm", "in")}
_SIZES = ("length", "len", "total_length", "tl", "fork_length", "fl", "sl", "size", "length_bin")
_AGE = {"age": ("age", "age_yr", "age_years")}
_REGION = {"region": ("region", "area")}


def _plain(words: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    return {name: own[1:] for name, own in words.items()}


def _sided(prefix: str, words: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Spell columns as ``release_date``, ``date_released``, ``date_of_release`` and so on."""
    return {
        prefix + name: [form.format(word) for form, word in product(_FORMS[prefix], own)][1:]
        for name, own in words.items()
    }


def _lengths(unitless: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Give a column of lengths its forms with a unit at the end."""
    ((name, others),) = unitless.items()
    with_unit = {f"{name}_{unit}": [f"{own}_{unit}" for own in others] for unit in LENGTH_UNITS}
    return {**with_unit, name: others}


TAG_ID: Columns = {
    "tag_id": (
        *("tag_no", "tag_number", "tag_num", "tag_code", "fish_id", "pit_tag", "pit", "tag", "id"),
    )
}
CHANNEL: Columns = {
    "fleet": ("fishery", "recapture_fleet", "recovery_fleet", "recapture_gear", "sector", "gear"),
    "fate": ("disposition", "recapture_fate"),
}
PLAIN_TIMES: Columns = _plain(_TIMES)
RECAPTURE_TIMES: Columns = _sided(RECAPTURE, _TIMES)
#: What is known of a tag when it is let go.
AT_RELEASE: Columns = {
    **_sided(RELEASE, {**_TIMES, **_AGE, **_REGION}),
    **_lengths(_sided(RELEASE, {"length": _SIZES})),
    **_plain({**_TIMES, **_AGE, **_REGION}),
    **_lengths(_plain({"length": _SIZES})),
    "tag_type": ("type_of_tag", "reward_type", "reward", "type"),
    "tags_at_release": ("tags_applied", "tags_attached", "tags_on_release"),
    "tag_survival": (),
    "steps_per_year": (),
}
#: Headers that can only mean the number released, and the number recovered.
NUMBER_RELEASED = (
    *RELEASED,
    *("marked", "n_marked", "number_tagged", "number_marked", "no_released", "no_tagged"),
    *("num_released", "total_released", "total_tagged", "fish_tagged", "fish_released"),
    *("no_of_fish_tagged", "number_of_fish_tagged", "no_of_fish_released", "no_marked"),
    *("number_of_fish_released", "number_of_releases", "number_of_tags_released"),
    *("banded", "number_banded", "ringed", "number_ringed"),
)
NUMBER_RECOVERED = (*RECOVERED, "n_recaptured", "number_recaptured", "number_recovered")

RELEASES: Columns = {**AT_RELEASE, **TAG_ID, "released": (*NUMBER_RELEASED, *COUNTS)}
RECOVERIES: Columns = {
    **AT_RELEASE,
    **RECAPTURE_TIMES,
    **_sided(RECAPTURE, _REGION),
    **TAG_ID,
    **CHANNEL,
    "tags_left": (
        *("tags_at_recapture", "tags_remaining", "tags_retained", "tags_present"),
        *("tags_at_recovery", "tags_on_recapture"),
    ),
    "years_at_liberty": (),
    "released": NUMBER_RELEASED,
    "recovered": (*NUMBER_RECOVERED, *COUNTS),
}
#: The columns beside a matrix's years. A "total" there adds up the recoveries.
MATRIX: Columns = {
    **AT_RELEASE,
    **CHANNEL,
    "year": ("yr", "cohort"),
    "released": (*NUMBER_RELEASED, *(header for header in COUNTS if "total" not in header)),
    "total": ("sum", "totals", "total_recovered", "total_recoveries", "total_returns"),
}
_SERIES = {**PLAIN_TIMES, **_plain(_REGION), "steps_per_year": (), "fleet": CHANNEL["fleet"]}
#: The tables that hold a value for each time, by the name of the table and of that column.
SERIES: Mapping[str, Columns] = {
    "effort": {**_SERIES, "effort": ()},
    "catch": {**_SERIES, "catch": ("catches", "catch_t", "catch_kg")},
    "efficiency": {
        **_SERIES,
        "fate": CHANNEL["fate"],
        "efficiency": ("reporting_rate", "reporting", "magnet_efficiency"),
    },
}
#: Other names for the table ``efficiency``, which the multi-state model's reader does not take.
REPORTING_NAMES = frozenset({"reporting", "reporting_rate", "reporting_rates"})
