"""Arithmetic on drawn values, written as text. It can do nothing but arithmetic."""

import ast
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import CodeType
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from opmodel.core.names import refuse_unknown
from opmodel.core.settings import Settings

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "min": min,
    "max": max,
    "round": lambda value: float(round(value)),
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
}
_ALLOWED = (
    *(ast.Expression, ast.Name, ast.Load, ast.Call, ast.Constant, ast.BinOp, ast.UnaryOp),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd),
    *(ast.Compare, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.BoolOp, ast.And, ast.Or),
)
_SCOPE = {"__builtins__": {}, **FUNCTIONS}
Text = Annotated[str, Field(min_length=1, max_length=400)]


class Formula(Settings):
    """A number that is worked out from named draws.

    Parameters
    ----------
    formula
        Arithmetic such as ``"1.5 * K"``, with ``+ - * / ^`` and the functions ``exp``, ``log``,
        ``sqrt``, ``abs``, ``min``, ``max``, ``round``, ``floor`` and ``ceiling``.
    title
        The name for readers. The report plots errors against each draw that has one.
    """

    formula: Text
    title: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        names_in(self.formula)
        return self

    def __str__(self) -> str:
        return self.formula


class Requirement(Settings):
    """A condition on named draws. A replicate that fails it is drawn again."""

    require: Text

    @model_validator(mode="after")
    def _check(self) -> Self:
        names_in(self.require)
        return self

    def __str__(self) -> str:
        return f"drawn again unless {self.require}"


def names_in(text: str) -> set[str]:
    """Return the draws that a formula uses."""
    return set(_compiled(text).co_names) - FUNCTIONS.keys()


def evaluated(text: str, values: Mapping[str, Any]) -> float:
    """Work a formula out. A true condition is 1."""
    try:
        # Only the arithmetic in _ALLOWED gets this far.
        result = float(eval(_compiled(text), _SCOPE, values))
    except (ArithmeticError, TypeError, ValueError, NameError) as error:
        raise ValueError(f"the formula {text!r} cannot be worked out: {error}") from error
    if not math.isfinite(result):
        raise ValueError(f"the formula {text!r} gives {result}")
    return result


@lru_cache(maxsize=1024)
def _compiled(text: str) -> CodeType:
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"{text!r} is not a formula, such as 1.5 * K") from error
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and type(node.value) not in (int, float)
        if is_text or not isinstance(node, _ALLOWED):
            raise ValueError(f"{text!r} has more than numbers, names and arithmetic")
        if isinstance(node, ast.Call):
            refuse_unknown("function", [ast.unparse(node.func)], FUNCTIONS)
        if isinstance(node, ast.Constant):
            # Whole numbers have no upper limit, so a power of them could take for ever.
            node.value = float(str(node.value))
    return compile(tree, "formula", "eval")
