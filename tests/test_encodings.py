"""Text is never read or written in the locale's encoding, which on Windows is not UTF-8.

Ruff's PLW1514 sees only the calls whose object it can tell is a path. This sees the rest.
"""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def lacks_encoding(call):
    keywords = {keyword.arg for keyword in call.keywords}
    if keywords & {"encoding", "fileobj"}:  # The second is tarfile's.
        return False
    match call.func, call.args:
        case ast.Attribute(attr="read_text" | "open"), []:
            return True
        case ast.Attribute(attr="write_text"), [_]:
            return True
        case ast.Attribute(attr="open"), [ast.Constant(str(mode))]:
            return set(mode) <= set("rwxat+")
    return {"text", "capture_output"} <= keywords or {"text", "stdout"} <= keywords


@pytest.mark.parametrize(
    ("code", "lacks"),
    [
        ("(folder / name).read_text()", True),
        ("path.write_text(text)", True),
        ("path.open('w')", True),
        ("run(command, capture_output=True, text=True)", True),
        ("path.open('rb')", False),
        ("path.read_text(encoding='utf-8')", False),
        ("files.write_text(path, text)", False),
    ],
)
def test_a_missing_encoding_is_seen(code, lacks):
    assert lacks_encoding(ast.parse(code, mode="eval").body) == lacks


def test_every_encoding_is_given():
    faults = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for folder in ("opmodel", "estimators", "studies", "tests", "docs", "benchmarks")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and lacks_encoding(node)
    ]
    assert not faults, f"give encoding='utf-8' at {', '.join(faults)}"
