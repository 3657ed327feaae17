"""Each command for real data prints and writes what release 0.2.0 did.

Keys, columns and files may be added, and prose reworded. ``-k assess`` picks one command.
"""

import json

import pytest
from fixtures.released_outputs import comparison
from fixtures.released_outputs.commands import CASES, RELEASE, compact, outputs_of, parse_csv
from fixtures.released_outputs.comparison import FORMULA, SEARCH, assert_holds, differences

#: The cases that search a likelihood which may be flat, or that resample such fits.
SEARCHING = ("assess", "estimate", "fit-lengths-mean-length", "fit-lengths-mixture", "fit-tags")


@pytest.mark.parametrize("name", CASES)
def test_output_holds(name, tmp_path, unpainted):
    released = json.loads((RELEASE / "commands" / f"{name}.json").read_text(encoding="utf-8"))
    today = compact(outputs_of(CASES[name], tmp_path))
    assert today["exit code"] == released["exit code"], today.get("stderr")
    assert_holds(released, today, SEARCH if name.startswith(SEARCHING) else FORMULA)


def test_no_case_has_been_dropped():
    assert {path.stem for path in (RELEASE / "commands").iterdir()} == set(CASES)


@pytest.mark.parametrize(
    ("released", "today", "fault"),
    [
        ({"M": 0.2}, {"Z": 1, "M": 0.20001}, None),
        ({"M": 0.2}, {"M": 0.201}, "/M was 0.2, and is 0.201"),
        ({"M": 0.2}, {"M": None}, "/M was a number"),
        ({"M": 0.2}, [{"M": 0.2}], "was an object"),
        ({"m.png": None}, {}, "/m.png is gone"),
        ({"year": 1967}, {"year": 1968}, "was 1967"),
        ({"year": 1967}, {"year": 1967.0}, "was 1967"),
        ({"status": "ok"}, {"status": "caution"}, "was 'ok'"),
        ({"reason": "few fish"}, {"reason": "under 30 fish"}, None),
        ({"reason": "few fish"}, {"reason": ""}, "was 'few fish'"),
        ({"reason": "few | old"}, {"reason": "few"}, "was 'few | old'"),
        ({"notes": ["one"]}, {"notes": ["1", "2"]}, None),
        ({"notes": ["one"]}, {"notes": []}, "lost a message"),
        ({"notes": ["one"]}, {"notes": [{"text": "one"}]}, "lost a message"),
        (parse_csv("a,b\n1,2"), parse_csv("a,c,b\n1,3,2"), None),
        (parse_csv("a,b\n1,2"), parse_csv("b,a\n2,1"), "in the order"),
        (parse_csv("a\n1"), parse_csv("a\n1\n1"), "had 1 items"),
        ([0.5] * 40, [0.5] * 41, "had 40 items"),
        ([0.5] * 40, [0.5] * 38 + [0.7, 0.5], "<sum> was 20"),
    ],
)
def test_only_additions_and_rewording_pass(released, today, fault, monkeypatch):
    monkeypatch.setattr(comparison, "EXACT", False)
    found = list(differences(compact(released), compact(today), SEARCH))
    assert [fault in line for line in found] == ([True] if fault else [])
