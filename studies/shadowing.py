"""Keeps a user's own ``estimators.py``, beside their script, from hiding the package."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path


def prefer_own_estimators() -> None:
    """If ``import estimators`` would find another module, load the one installed with this."""
    if "estimators" in sys.modules:
        return
    own = PathFinder.find_spec("estimators", [str(Path(__file__).parents[1])])
    found = find_spec("estimators")
    if own and own.loader and found and found.origin != own.origin:
        sys.modules["estimators"] = module_from_spec(own)
        own.loader.exec_module(sys.modules["estimators"])
