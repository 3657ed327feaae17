"""Whatever a release offered is still there. Anything may be added beside it."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest
from fixtures.released_api.record import REQUIRED, Record, record_everything, signature

RELEASES = sorted((Path(__file__).parent / "fixtures/released_api").glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
GATHERING = ("VAR_POSITIONAL", "VAR_KEYWORD")


class Parameter(NamedTuple):
    name: str
    kind: str
    default: object


def broken_promises(released, today):
    for part, entries in vars(released).items():
        for key, old in entries.items():
            if key not in getattr(today, part):
                yield f"{key} is gone"
                continue
            new = getattr(today, part)[key]
            if part == "names":
                yield from (f"{key}: {name} is gone" for name in old if name not in new)
            elif part == "signatures":
                yield from (f"{key}: {fault}" for fault in broken_calls(old, new))
            elif new != old:
                yield f"{key} was {old}, and is {new}"


def broken_calls(released, today):
    """Say how a call that suited the released parameters could fail or change its meaning."""
    old, new = [Parameter(*p) for p in released], [Parameter(*p) for p in today]
    by_position = [p for p in new if p.kind in BY_POSITION]
    by_name = {p.name: p for p in new if p.kind in BY_NAME}
    added = list(new)
    for place, was in enumerate(old):
        if was.kind == "VAR_POSITIONAL" and len(by_position) > place:
            yield f"*{was.name} has moved"
        if was.kind in GATHERING:
            now = next((p for p in new if p.kind == was.kind), None)
        elif was.kind in BY_NAME:
            now = by_name.get(was.name)
        else:
            now = by_position[place] if place < len(by_position) else None
        if now is None:
            yield f"{was.name or 'an argument'} is gone"
            continue
        added.remove(now)
        if was.kind in BY_POSITION and by_position[place : place + 1] != [now]:
            yield f"{was.name} is no longer argument {place + 1}"
        if was.default not in (REQUIRED, now.default) and not has_grown(was.default, now.default):
            yield f"the default of {was.name} was {was.default}, and is {now.default}"
    for now in added:
        if now.default == REQUIRED and now.kind not in GATHERING:
            yield f"{now.name or 'an argument'} is new and has no default"


def has_grown(was, now):
    """Whether a default that lists everything of its kind, such as the inputs, only gained keys."""
    return isinstance(was, dict) and isinstance(now, dict) and bool(was) and now | was == now


def test_every_release_is_still_honoured(tmp_path, unpainted):
    assert RELEASES
    today = record_everything(tmp_path)
    faults = [
        f"{file.stem}: {fault}"
        for file in RELEASES
        for fault in broken_promises(Record(**json.loads(file.read_text(encoding="utf-8"))), today)
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (lambda a, b=1, *, c=2: None, None),
        (lambda a=0, b=1, c=2, d=3, *more, e=4, **others: None, None),
        (lambda a, *, c=2: None, "b is gone"),
        (lambda x, b=1, *, c=2: None, "a is gone"),
        (lambda a, /, b=1, *, c=2: None, "a is gone"),
        (lambda b=1, a=0, *, c=2: None, "a is no longer argument 1"),
        (lambda a, d=0, b=1, *, c=2: None, "b is no longer argument 2"),
        (lambda a, *, b=1, c=2: None, "b is no longer argument 2"),
        (lambda a, b=1, *, c=3: None, "the default of c was 2, and is 3"),
        (lambda a, b, *, c=2: None, "the default of b was 1, and is <required>"),
        (lambda a, b=1, *, c=2, d: None, "d is new and has no default"),
    ],
)
def test_only_additions_to_a_signature_pass(today, fault):
    released = signature(lambda a, b=1, *, c=2: None)
    assert next(broken_calls(released, signature(today)), None) == fault


def test_a_default_may_gain_keys_but_not_lose_or_change_them():
    was = {"a": 1, "b": 2}
    today = [was | {"c": 3}, {"a": 1}, was | {"b": 3}, None]
    assert [has_grown(was, now) for now in today] == [True, False, False, False]


def test_only_additions_to_names_and_values_pass():
    released = Record(names={"csv": ["M", "se"], "json": []}, values={"OK": 0})
    grown = Record(names={"csv": ["M", "Z", "se"], "json": ["M"]}, values={"OK": 0, "NEW": 1})
    assert list(broken_promises(released, grown)) == []
    assert list(broken_promises(released, Record(names={"csv": ["M"]}, values={"OK": 1}))) == [
        "csv: se is gone",
        "json is gone",
        "OK was 0, and is 1",
    ]
