"""What a row says beside its times: the fish and its tags, and who caught it with what end."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io import cells
from studies.io.groups import label_key
from studies.io.headers import plain_name
from studies.io.table import Table
from studies.io.times import Mask, Times, has_time, is_filled
from studies.tagging.read.columns import LENGTH_UNITS, RECAPTURE, RELEASE
from studies.tagging.read.ledger import UNKNOWN, Reading, some_rows

ONE_FLEET, UNKNOWN_FLEET = "all", "unknown"
#: Words that show a fate or a type of tag, in a cell or in the title of a matrix.
FATE_WORDS = {
    "harvested": "harvest|harvested|harvests|harv|kept|killed|kill|retained|landed|dead",
    "released": "(?:catch_)?(?:and_)?(?:re_?)?releases?d?|rel|alive|discard(?:ed|s)?",
}
TYPE_WORDS = {
    "standard": "standard|std|regular|normal|single|(?:low|no|non)_?reward|low",
    "high_reward": "high_?reward|high|hr|reward",
    "double": "double|double_tagged",
}
_FATE_LETTERS = {"h": "harvested", "k": "harvested", "r": "released"}
_REWARD_FLAGS = {
    word: "high_reward" if yes else "standard" for word, yes in cells.YES_OR_NO.items()
}


def named_by(text: str, words: Mapping[str, str]) -> tuple[str, str]:
    """Find the one meaning whose words are in a text, or else "". Give the rest of the text too."""
    rest, meanings = plain_name(unicodedata.normalize("NFKC", text)), []
    for meaning, pattern in words.items():
        rest, found = re.subn(rf"(?:^|_)(?:{pattern})(?=_|$)", "", rest)
        if found:
            meanings.append(meaning)
    if len(meanings) != 1 or "not" in rest.split("_"):
        return "", plain_name(text)
    return meanings[0], rest.strip("_")


def read_releases(table: Table, when: Times, reading: Reading, plain: bool) -> pd.DataFrame:
    """Tabulate what each row says of its release, with only the traits that the table has.

    With ``plain``, a bare header such as ``age`` is of the release too.
    """
    prefixes = (RELEASE, "") if plain else (RELEASE,)
    frame = pd.DataFrame({"group": reading.groups(table), "start": when.start})
    found = {
        "length_cm": _lengths(table, prefixes, reading),
        "age": _ages(table, prefixes, reading),
        "tag_type": _tag_types(table),
    }
    frame = frame.assign(**{name: own for name, own in found.items() if own is not None})
    survival = table.numbers("tag_survival", most=1) if "tag_survival" in table else np.nan
    return frame.assign(tag_survival=survival)


def as_typed(table: Table) -> dict[str, list[str]]:
    """Give the text of the columns that divide releases, whether or not the model needs them."""
    names = ("length", *(f"length_{unit}" for unit in LENGTH_UNITS), "age", "region")
    own = [RELEASE + name for name in names]
    # In a table of recoveries, a bare header could be of the recapture.
    own += [] if "recovered" in table or has_time(table, RECAPTURE) else names
    return {f"typed {name}": table.texts(name, blanks=True) for name in own if name in table}


def fleet_key(text: str) -> str:
    """What a fleet is matched by, so that "Purse seine" and "purse_seine." are one."""
    return label_key(plain_name(unicodedata.normalize("NFKC", text)) or text)


def _lengths(table: Table, prefixes: tuple[str, ...], reading: Reading) -> Floats | None:
    if reading.traits is not None and "length_cm" not in reading.traits:
        return None
    for prefix in prefixes:
        for unit, factor in LENGTH_UNITS.items():
            if (name := f"{prefix}length_{unit}") in table:
                lengths = np.round(table.numbers(name, blanks=True, most=1e5) * factor, 9)
                return np.where(lengths > 0, lengths, UNKNOWN)
        if reading.traits and f"{prefix}length" in table:
            header = table.header(f"{prefix}length")
            raise InputError(
                f"{table.source}: {header} has no unit; give "
                f'--column "{prefix}length_cm={header}", or {prefix}length_mm'
            )
    return None


def _ages(table: Table, prefixes: tuple[str, ...], reading: Reading) -> Floats | None:
    names = [f"{prefix}age" for prefix in prefixes if f"{prefix}age" in table]
    if not names or (reading.traits is not None and "age" not in reading.traits):
        return None
    ages = table.numbers(names[0], blanks=True, most=limits.AGE, plus=True)
    return np.nan_to_num(np.floor(ages), nan=UNKNOWN)


def _tag_types(table: Table) -> list[str] | None:
    """Read each row's type of tag, from its name or from the number of tags put on the fish."""
    if "tag_type" not in table and "tags_at_release" not in table:
        return None
    types = np.full(len(table), "standard", dtype=object)
    if "tag_type" in table:
        texts = table.texts("tag_type", blanks=True)
        flags = _REWARD_FLAGS if plain_name(table.header("tag_type")) == "reward" else {}
        meanings = {
            text: flags.get(text.lower()) or named_by(text, TYPE_WORDS)[0]
            for text in dict.fromkeys(texts)
        }
        strange = [text for text, own in meanings.items() if not (own or cells.is_missing(text))]
        if strange and len(meanings) > 1:
            table.guess(
                f"tags whose {table.header('tag_type')} is {', '.join(strange[:5])} are taken as "
                "standard; the types are standard, high_reward and double"
            )
        if "tags_at_release" not in table and not any(meanings.values()):
            return None
        types[:] = [meanings[text] or "standard" for text in texts]
    if "tags_at_release" in table:
        two = table.numbers("tags_at_release", whole=True, least=1, most=2) == 2
        both = two & (types == "high_reward")
        table.refuse_where(both, "tags_at_release", "a double tag cannot also be a high-reward one")
        types[two] = "double"
    return list(types)


def read_channels(table: Table, caught: Mask) -> pd.DataFrame:
    """Tabulate the fleet, the fate and the tags left of each row that is a recapture."""
    frame = pd.DataFrame(
        {"fleet": ONE_FLEET, "fate": "harvested", "tags_left": 0}, range(len(table))
    )
    if "fleet" in table and _is_of_recaptures(table, "fleet", caught):
        texts = table.texts("fleet", blanks=True)
        frame["fleet"] = [UNKNOWN_FLEET if cells.is_missing(text) else text for text in texts]
    if "fate" in table:
        frame["fate"] = read_fates(table, caught)
    if "tags_left" in table:
        left = table.numbers("tags_left", blanks=True, whole=True, most=2)
        frame["tags_left"] = np.nan_to_num(left).astype(np.int64)
    return frame


def _is_of_recaptures(table: Table, name: str, caught: Mask) -> bool:
    """Tell whether a column describes recaptures. One that is filled for other fish does not."""
    if caught.all() or is_filled(table, name)[~caught].mean() <= 0.5:
        return True
    note(f"{table.source}: {table.header(name)} is not used, as fish never recaptured have it too")
    return False


def read_fates(table: Table, caught: Mask) -> list[str]:
    """Read whether each recaptured fish was harvested or released."""
    texts = table.texts("fate", blanks=True)
    meanings = {
        text: _FATE_LETTERS.get(text.lower()) or named_by(text, FATE_WORDS)[0]
        for text in set(texts)
    }
    unnamed = caught & np.array([not meanings[text] for text in texts], dtype=bool)
    blank = ~is_filled(table, "fate") | np.array([text.lower() == "unknown" for text in texts])
    table.refuse_where(unnamed & ~blank, "fate", "is not harvested or released", texts)
    if unnamed.any():
        table.guess(f"no fate is given in {some_rows(table, unnamed)}, so it is taken as harvested")
    return [meanings[text] or "harvested" for text in texts]


def settle_tag_types(table: Table, releases: pd.DataFrame, returns: pd.DataFrame) -> None:
    """Give both lists a type of tag, and keep counts of the tags left only for double tags.

    ``returns`` has each recapture's ``row`` in the table. Where no types are given, a fish that
    came back with two tags shows that all had two.
    """
    two = (returns["tags_left"] == 2).to_numpy()
    if "tag_type" in releases:
        single = (returns["tag_type"] != "double").to_numpy()
        rows = table.only(returns["row"].to_numpy())
        rows.refuse_where(two & single, "tags_left", "2 tags are left, but the type is not double")
        returns.loc[single, "tags_left"] = 0
    elif two.any():
        note(
            f"{table.source}: every fish is taken to have had two tags; if some had one, add a "
            "column tags_at_release"
        )
        releases["tag_type"] = returns["tag_type"] = "double"
    else:
        releases["tag_type"] = returns["tag_type"] = "standard"
        returns["tags_left"] = 0


def doubt_regions(table: Table) -> None:
    """Keep a caution on a table whose groups each span several regions."""
    names = [name for name in (f"{RELEASE}region", f"{RECAPTURE}region", "region") if name in table]
    for group in table.groups() if names else ():
        rows = table.only(group.rows)
        texts = {text for name in names for text in rows.texts(name, blanks=True)}
        if len({label_key(text) for text in texts if not cells.is_missing(text)}) > 1:
            table.guess("the regions are pooled, as if their fish were fully mixed")
