"""The columns of tag data: the headers that we know, and how their cells are parsed.

A column of the release or of the recapture says so in its name, as ``release_date`` does.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io import cells
from studies.io.counts import COUNT_HEADERS, has_counts, question
from studies.io.groups import label_key
from studies.io.headers import Columns, plain_name
from studies.io.table import Table
from studies.io.times import PERIODS, Mask, has_time, is_filled
from studies.io.units import TO_CM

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
_TIMES: Columns = {
    "date": (),
    "time_yr": ("decimal_year",),
    "year": ("yr",),
    "month": ("mon",),
    "quarter": ("qtr",),
    "step": (),
    "day": (),
    "time_in_step": (),
}
_LENGTH_UNITS = ("cm", "mm", "in")
_LENGTH = {"length": ("len", "total_length", "tl", "fork_length", "fl", "sl", "size", "length_bin")}
_AGE = {"age": ("age_yr", "age_years")}
_REGION = {"region": ("area",)}


def _sided(prefix: str, columns: Columns) -> Columns:
    """Spell columns as ``release_date``, ``date_released``, ``date_of_release`` and so on."""
    return {
        prefix + name: [form.format(w) for form, w in product(_FORMS[prefix], (name, *others))][1:]
        for name, others in columns.items()
    }


def _with_units(length: Columns) -> Columns:
    """Add to a column of lengths its forms with a unit at the end."""
    ((name, others),) = length.items()
    in_units = {f"{name}_{unit}": [f"{other}_{unit}" for other in others] for unit in _LENGTH_UNITS}
    return {**in_units, **length}


_TAG_ID: Columns = {
    "tag_id": (
        *("tag_no", "tag_number", "tag_num", "tag_code", "fish_id", "pit_tag", "pit", "tag", "id"),
    )
}
FLEET_AND_FATE: Columns = {
    "fleet": ("fishery", "recapture_fleet", "recovery_fleet", "recapture_gear", "sector", "gear"),
    "fate": ("disposition", "recapture_fate"),
}
_AT_RELEASE: Columns = {
    **_sided(RELEASE, {**_TIMES, **_AGE, **_REGION}),
    **_with_units(_sided(RELEASE, _LENGTH)),
    **_TIMES,
    **_AGE,
    **_REGION,
    **_with_units(_LENGTH),
    "tag_type": ("type_of_tag", "reward_type", "reward", "type"),
    "tags_at_release": ("tags_applied", "tags_attached", "tags_on_release"),
    "tag_survival": (),
    "steps_per_year": (),
}
_COUNTS = ("tag_count", "n_tags", "no_tags", "number_of_tags", *COUNT_HEADERS)
_RELEASED = ("releases", "tagged", "n_released", "number_released", "tags_released", "n_tagged")
_RECOVERED = ("recoveries", "recaptures", "recaptured", "returns", "tag_returns", "n_recovered")
#: Headers that can only mean the number released, and the number recovered.
NUMBER_RELEASED = (
    *_RELEASED,
    *("marked", "n_marked", "number_tagged", "number_marked", "no_released", "no_tagged"),
    *("num_released", "total_released", "total_tagged", "fish_tagged", "fish_released"),
    *("no_of_fish_tagged", "number_of_fish_tagged", "no_of_fish_released", "no_marked"),
    *("number_of_fish_released", "number_of_releases", "number_of_tags_released"),
    *("banded", "number_banded", "ringed", "number_ringed"),
)
NUMBER_RECOVERED = (*_RECOVERED, "n_recaptured", "number_recaptured", "number_recovered")

_SERIES = {**_TIMES, **_REGION, "steps_per_year": (), "fleet": FLEET_AND_FATE["fleet"]}
#: The tables that hold a value for each time, by the name of the table and of that column.
SERIES: Mapping[str, Columns] = {
    "effort": {**_SERIES, "effort": ()},
    "catch": {**_SERIES, "catch": ("catches", "catch_t", "catch_kg")},
    "efficiency": {
        **_SERIES,
        **FLEET_AND_FATE,
        "efficiency": ("reporting_rate", "reporting", "magnet_efficiency"),
    },
}
#: The tables of tag returns from one region.
RETURN_TABLES: Mapping[str, Columns] = {
    "releases": {**_AT_RELEASE, **_TAG_ID, "released": (*NUMBER_RELEASED, *_COUNTS)},
    "recoveries": {
        **_AT_RELEASE,
        **_sided(RECAPTURE, {**_TIMES, **_REGION}),
        **_TAG_ID,
        **FLEET_AND_FATE,
        "tags_left": (
            *("tags_at_recapture", "tags_remaining", "tags_retained", "tags_present"),
            *("tags_at_recovery", "tags_on_recapture"),
        ),
        "years_at_liberty": (),
        "released": NUMBER_RELEASED,
        "recovered": (*NUMBER_RECOVERED, *_COUNTS),
    },
    **SERIES,
}
#: The columns beside a matrix's years. A "total" there adds up the recoveries.
MATRIX: Columns = {
    **_AT_RELEASE,
    **FLEET_AND_FATE,
    "year": ("yr", "cohort"),
    "released": (*NUMBER_RELEASED, *(header for header in _COUNTS if "total" not in header)),
    "total": ("sum", "totals", "total_recovered", "total_recoveries", "total_returns"),
}
PROGRAMME_TIMES = ("year", "date", *PERIODS)


def _places(prefix: str = "", *other_prefixes: str) -> Columns:
    """List a programme's columns that say when and where, such as ``release_month``."""
    parts = (*PROGRAMME_TIMES, "region")
    columns = {prefix + part: [other + part for other in other_prefixes] for part in parts}
    columns[prefix + "region"] += [start + "area" for start in (prefix, *other_prefixes)]
    return columns


PLANT_TESTS: Columns = {
    "plant": (),
    "seeded": (),
    "recovered": ("recovered_primary",),
    "recovered_all": (),
}
#: The tables of a programme by region. They have no ids, sizes, ages, types, fleets or fates.
PROGRAMME_TABLES: Mapping[str, Columns] = {
    "releases": {
        **_places("", RELEASE),
        "released": (*_RELEASED, *_COUNTS),
        "tag_survival": (),
        "day": ("release_day",),
        "time_in_step": (),
        "steps_per_year": (),
    },
    "recoveries": {
        **_places(RELEASE),
        **_places("", "recovery_", RECAPTURE),
        "recovered": (*_RECOVERED, *_COUNTS),
    },
    "effort": {**_places(), "effort": (), "steps_per_year": ()},
    "efficiency": {**_places(), "efficiency": ("reporting_rate", "magnet_efficiency")},
    "plant_tests": {**dict.fromkeys(PROGRAMME_TIMES, ()), **PLANT_TESTS},
    "landings": {**_places(), "plant": (), "landings": (), "magnet": ()},
}


def mapping(ours: str, theirs: str = "yours") -> str:
    """Spell the setting that gives one of our columns a header."""
    return f"`column={{{ours!r}: {theirs!r}}}`"


def some_rows(table: Table, rows: Mask) -> str:
    """Count some rows and say where the first are, as in "2 rows (lines 14, 80)"."""
    at = np.flatnonzero(rows).tolist()
    first, *others = (table.place(row).removeprefix(f"{table.source}, ") for row in at[:3])
    if not others:
        return f"1 row ({first})"
    places = ", ".join([first, *(place.partition(" ")[2] for place in others)])
    places = re.sub(r"^(line|row)", r"\1s", places)
    return f"{len(at):,} rows ({places}{', ...' if len(at) > 3 else ''})"


# Length, age and type of tag.

#: The columns of size and age that may divide releases.
TRAITS = ("length_cm", "age")
#: Stands for a length or an age that is not known.
UNKNOWN = -1.0
#: Words that show a type of tag, in a cell or in the title of a matrix.
TYPE_WORDS = {
    "standard": "standard|std|regular|normal|single|(?:low|no|non)_?reward|low",
    "high_reward": "high_?reward|high|hr|reward",
    "double": "double|double_tagged",
}
_REWARD_FLAGS = {
    word: "high_reward" if yes else "standard" for word, yes in cells.YES_OR_NO.items()
}


def find_meaning(text: str, words: Mapping[str, str]) -> tuple[str, str]:
    """Find the one meaning whose words are in a text, or else "". Give the rest of the text too."""
    rest, meanings = plain_name(unicodedata.normalize("NFKC", text)), []
    for meaning, pattern in words.items():
        rest, matches = re.subn(rf"(?:^|_)(?:{pattern})(?=_|$)", "", rest)
        if matches:
            meanings.append(meaning)
    if len(meanings) != 1 or "not" in rest.split("_"):
        return "", plain_name(text)
    return meanings[0], rest.strip("_")


def read_fish(
    table: Table, prefixes: tuple[str, ...], traits: Collection[str] | None
) -> dict[str, Floats | Sequence[str] | float]:
    """Read tag survival, and any type of tag, length and age at release under these prefixes.

    Of `TRAITS`, only ``traits`` are read; None asks for all that are there.
    """
    wanted = TRAITS if traits is None else traits
    columns: dict[str, Floats | Sequence[str] | float | None] = {
        "length_cm": _lengths(table, prefixes, bool(traits)) if "length_cm" in wanted else None,
        "age": _ages(table, prefixes) if "age" in wanted else None,
        "tag_type": _tag_types(table),
        "tag_survival": table.numbers("tag_survival", most=1)
        if "tag_survival" in table
        else np.nan,
    }
    return {name: values for name, values in columns.items() if values is not None}


def typed_traits(table: Table) -> dict[str, list[str]]:
    """Give the text of the columns that divide releases, whether or not the model needs them."""
    bare = (*_with_units(_LENGTH), "age", "region")
    names = [RELEASE + name for name in bare]
    # In a table of recoveries, a bare header could be of the recapture.
    names += [] if "recovered" in table or has_time(table, RECAPTURE) else bare
    return {f"typed {name}": table.texts(name, blanks=True) for name in names if name in table}


def _lengths(table: Table, prefixes: tuple[str, ...], needed: bool) -> Floats | None:
    for prefix in prefixes:
        for unit in _LENGTH_UNITS:
            if (name := f"{prefix}length_{unit}") in table:
                lengths = np.round(table.numbers(name, blanks=True, most=1e5) * TO_CM[unit], 9)
                return np.where(lengths > 0, lengths, UNKNOWN)
        if needed and f"{prefix}length" in table:
            header = table.header(f"{prefix}length")
            raise InputError(
                f"{table.source}: {header} has no unit; give "
                f"{mapping(f'{prefix}length_cm', header)}, or {prefix}length_mm"
            )
    return None


def _ages(table: Table, prefixes: tuple[str, ...]) -> Floats | None:
    for name in (f"{prefix}age" for prefix in prefixes):
        if name in table:
            ages = table.numbers(name, blanks=True, most=limits.AGE, plus=True)
            return np.nan_to_num(np.floor(ages), nan=UNKNOWN)
    return None


def _tag_types(table: Table) -> list[str] | None:
    """Read each row's type of tag, from its name or from the number of tags put on the fish."""
    texts = table.texts("tag_type", blanks=True) if "tag_type" in table else []
    flags = _REWARD_FLAGS if texts and plain_name(table.header("tag_type")) == "reward" else {}
    meanings = {
        text: flags.get(text.lower()) or find_meaning(text, TYPE_WORDS)[0]
        for text in dict.fromkeys(texts)
    }
    strange = [text for text in meanings if not (meanings[text] or cells.is_missing(text))]
    if strange and len(meanings) > 1:
        table.guess(
            f"tags whose {table.header('tag_type')} is {', '.join(strange[:5])} are taken as "
            "standard; the types are standard, high_reward and double"
        )
    types = [meanings[text] or "standard" for text in texts] or ["standard"] * len(table)
    if "tags_at_release" not in table:
        return types if any(meanings.values()) else None
    two = table.numbers("tags_at_release", whole=True, least=1, most=2) == 2
    both = two & (np.array(types) == "high_reward")
    table.refuse_where(both, "tags_at_release", "a double tag cannot also be a high-reward one")
    return list(np.where(two, "double", types).tolist())


# Fleet, fate and the tags left at recapture.

ONE_FLEET, UNKNOWN_FLEET = "all", "unknown"
#: Words that show a fate, in a cell or in the title of a matrix.
FATE_WORDS = {
    "harvested": "harvest|harvested|harvests|harv|kept|killed|kill|retained|landed|dead",
    "released": "(?:catch_)?(?:and_)?(?:re_?)?releases?d?|rel|alive|discard(?:ed|s)?",
}
_FATE_LETTERS = {"h": "harvested", "k": "harvested", "r": "released"}


def fleet_key(text: str) -> str:
    """What a fleet is matched by, so that "Purse seine" and "purse_seine." are one."""
    return label_key(plain_name(unicodedata.normalize("NFKC", text)) or text)


def read_capture(table: Table, caught: Mask) -> pd.DataFrame:
    """Tabulate the fleet, the fate and the tags left of each row that is a recapture."""
    frame = pd.DataFrame(
        {"fleet": ONE_FLEET, "fate": "harvested", "tags_left": 0}, range(len(table))
    )
    if "fleet" in table and (caught.all() or is_filled(table, "fleet")[~caught].mean() <= 0.5):
        texts = table.texts("fleet", blanks=True)
        frame["fleet"] = [UNKNOWN_FLEET if cells.is_missing(text) else text for text in texts]
    elif "fleet" in table:
        header = table.header("fleet")
        note(f"{header} is not used, as fish never recaptured have it too", table.source)
    if "fate" in table:
        frame["fate"] = read_fates(table, caught)
    if "tags_left" in table:
        left = table.numbers("tags_left", blanks=True, whole=True, most=2)
        frame["tags_left"] = np.nan_to_num(left).astype(np.int64)
    return frame


def read_fates(table: Table, caught: Mask) -> list[str]:
    """Read whether each recaptured fish was harvested or released."""
    texts = table.texts("fate", blanks=True)
    meanings = {
        text: _FATE_LETTERS.get(text.lower()) or find_meaning(text, FATE_WORDS)[0]
        for text in set(texts)
    }
    unnamed = caught & np.array([not meanings[text] for text in texts], dtype=bool)
    blank = ~is_filled(table, "fate") | np.array([text.lower() == "unknown" for text in texts])
    table.refuse_where(unnamed & ~blank, "fate", "is not harvested or released", texts)
    if unnamed.any():
        table.guess(f"no fate is given in {some_rows(table, unnamed)}, so it is taken as harvested")
    return [meanings[text] or "harvested" for text in texts]


# Counts of tags, and their ids.

_WHOLE = re.compile(r"\d+|[1-9]\d{0,2}([., ]\d{3})+")
#: Ids that repeat whole rows more often than this name batches or kinds, and not tags.
_MOST_COPIES = 0.2


def is_counted(table: Table, name: str, keys: pd.DataFrame, in_doubt: bool) -> bool:
    """Tell whether the column ``name`` counts each row's tags. If not, a row is one tag.

    ``keys`` holds what the rows would be counted by. Rows that are ``in_doubt`` look too much like
    counts to be taken as single tags, unless the user says that they are.
    """
    if has_counts(table, name, keys.apply(lambda column: pd.factorize(column)[0]).to_numpy()):
        return True
    if in_doubt and not table.options.one_per_row:
        raise question(table, name, [])
    if table.unused and not table.options.one_per_row:
        table.guess(f"each row is taken as one tag {name}; if that is so, give `one_per_row=True`")
    return False


def read_count(table: Table, name: str) -> Floats:
    """Read a column of whole numbers of tags."""
    return table.numbers(name, whole=True, most=limits.TAGS_IN_A_COHORT)


def read_released(table: Table, blanks: bool = False) -> Floats:
    """Read the numbers released, which may be fractional.

    Beside plain numbers of three digits, and no clear fraction, 1.019 or 1,019 is over a thousand.
    """
    texts = {text for text in table.texts("released", blanks=True) if not cells.is_missing(text)}
    whole = all(map(_WHOLE.fullmatch, texts)) and any(t.isdecimal() and len(t) > 2 for t in texts)
    return table.numbers("released", blanks=blanks, whole=whole, most=limits.TAGS_IN_A_COHORT)


def read_ids(table: Table) -> list[str]:
    """Read the tags' ids, as they are matched. A blank one is ""."""
    texts = table.texts("tag_id", blanks=True)
    return ["" if cells.is_missing(text) else label_key(text) for text in texts]


def first_of_each_tag(table: Table, released: Floats, recaptured: Floats | float) -> Mask:
    """Mark the row of each tag's first recapture after its first release. Times may be NaN."""
    rows = pd.DataFrame({"id": read_ids(table), "released": released, "recaptured": recaptured})
    rows = rows[rows["id"] != ""].sort_values(["released", "recaptured"], kind="stable")
    header, copies = table.header("tag_id"), rows.duplicated()
    if copies.sum() > max(_MOST_COPIES * len(table), 1):
        raise InputError(
            f"{table.source}: {header} is read as each tag's id, but {copies.sum():,} rows have "
            "the id and times of an earlier one; if it is not an id, give it another header"
        )
    released_again = rows["released"] > rows.groupby("id")["released"].transform("min")
    later, doubtful = np.zeros((2, len(table)), dtype=bool)
    later[rows.index[rows["id"].duplicated()]] = True
    doubtful[rows.index[released_again | copies]] = True
    if (later & ~doubtful).any():
        again = some_rows(table, later & ~doubtful)
        note(f"only a tag's first recapture is used, which leaves out {again}", table.source)
    if doubtful.any():
        table.guess(
            f"{header} comes again, in a copy or with a later release, in "
            f"{some_rows(table, doubtful)}; only the first is used"
        )
    return ~later
