"""Dividing a table's rows into groups, by the values in some of its columns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Ints
from studies.io import cells

#: The label of the group whose cells are blank.
NOT_GIVEN = "not given"
_SEX_LETTERS = {"female": "f", "male": "m"}


class Group(NamedTuple):
    """Some rows of a table, and their label under each header. Ungrouped rows have no labels."""

    labels: Mapping[str, str]
    rows: Ints

    @property
    def title(self) -> str:
        """The group in words, such as "year 2001, sex F"."""
        return title_of(self.labels)


def title_of(labels: Mapping[str, str]) -> str:
    """Name a group by its label under each header."""
    return ", ".join(f"{header} {label}" for header, label in labels.items())


def label_key(text: str) -> str:
    """What a label is matched by, so that letter case and leading zeros do not matter."""
    return str(int(text)) if text.isdecimal() and len(text) < 20 else text.casefold()


def grouped(columns: Mapping[str, Sequence[str]], rows: int) -> list[Group]:
    """Divide rows by their labels. Numbers come in order of value, then words, then blanks."""
    if not columns:
        return [Group({}, np.arange(rows))]
    coded = {header: _coded(header, texts) for header, texts in columns.items()}
    codes = np.column_stack([column.codes for column in coded.values()])
    combinations, group = np.unique(codes, axis=0, return_inverse=True)
    limits.check("groups", len(combinations), limits.GROUPS)
    in_order = np.argsort(group.ravel(), kind="stable")
    rows_of = np.split(in_order, np.cumsum(np.bincount(group.ravel()))[:-1])
    return [
        Group({h: coded[h].labels[code] for h, code in zip(coded, key, strict=True)}, members)
        for key, members in zip(combinations, rows_of, strict=True)
    ]


class _Coded(NamedTuple):
    """A column's distinct labels in order, each as it was first typed, and each row's position."""

    labels: list[str]
    codes: Ints


def _coded(header: str, texts: Sequence[str]) -> _Coded:
    # Here "none" and "-" can be values, as in a column of fin clips.
    blanks = cells.MISSING - {"none", "-"}
    key_of = {
        text: "" if text.lower() in blanks else label_key(text) for text in dict.fromkeys(texts)
    }
    if header.casefold() == "sex":
        key_of = {text: _SEX_LETTERS.get(key, key) for text, key in key_of.items()}
    first_typed = {key: text for text, key in reversed(key_of.items())} | {"": NOT_GIVEN}

    def order(key: str) -> tuple[bool, float, str]:
        number = cells.number(key, ".")
        return key == "", np.inf if number is None else number, key

    keys = sorted(set(key_of.values()), key=order)
    position = {key: at for at, key in enumerate(keys)}
    codes = np.array([position[key_of[text]] for text in texts], dtype=np.int64)
    return _Coded([first_typed[key] for key in keys], codes)
