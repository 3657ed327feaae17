"""Machine code on disk is used only while all the source that went into it is unchanged."""

import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest
from numba.extending import is_jitted

import opmodel
from opmodel.core import compiled as fingerprints
from opmodel.core.compiled import fingerprint
from opmodel.core.first_run import while_compiling

# A thin kernel hands its objective to a generic body, which is inlined from another module.
PACKAGE = {
    "__init__": "",
    "constants": "RATE = 2.0\n",
    "unrelated": "OTHER = 1\n",
    "likelihood": """
from opmodel.core.compiled import kernel
from toy.constants import RATE

@kernel
def objective(x):
    return RATE * x
""",
    "generic": """
from opmodel.core.compiled import inline

@inline
def apply(function, x):
    return function(x) + 100
""",
    "model": """
from opmodel.core.compiled import fast_kernel
from toy.generic import apply
from toy.likelihood import objective

@fast_kernel
def fit(x):
    return apply(objective, x)
""",
}
CALLERS = """
from opmodel.core.compiled import fast_kernel, inline, kernel
from toy import model
from toy.model import apply, fit, objective

by_name = kernel(lambda x: fit(x))
by_module = fast_kernel(lambda x: model.fit(x))
passed_on = inline(lambda x: apply(fit, x))
allowed = fast_kernel(lambda x: apply(objective, x))
"""
FIT = """
import json
from toy.model import fit
print(json.dumps({"value": fit(3.0), "from_disk": bool(fit.stats.cache_hits)}))
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    folder = tmp_path / "toy"
    folder.mkdir()
    for name, text in PACKAGE.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(fingerprints, "_sources", {})
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    importlib.import_module("toy")
    yield folder
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def edit(file, old, new):
    assert old in file.read_text(encoding="utf-8")
    file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def fit_in_a_new_process(toy, **variables):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    path = os.pathsep.join([str(toy.parent), str(Path(opmodel.__file__).parents[1])])
    environment = inherited | {"PYTHONPATH": path} | variables
    ran = subprocess.run(
        [sys.executable, "-B", "-c", FIT], env=environment, capture_output=True, encoding="utf-8"
    )
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


def afresh(module):
    """The fingerprint that a new process would find."""
    fingerprints._sources.clear()
    return fingerprint(module)


def test_a_kernel_is_compiled_again_only_when_what_it_uses_has_changed(toy):
    assert fit_in_a_new_process(toy) == {"value": 106, "from_disk": False}
    first_files = set(toy.glob("__pycache__/*.nb?"))
    edit(toy / "unrelated.py", "1", "2")
    assert fit_in_a_new_process(toy) == {"value": 106, "from_disk": True}

    (toy / "__pycache__/removed.fit-5.py311.nbi").touch()
    edit(toy / "constants.py", "2.0", "5.0")
    assert fit_in_a_new_process(toy) == {"value": 115, "from_disk": False}
    assert len(set(toy.glob("__pycache__/*.nb?"))) == len(first_files) == 4


def test_a_process_waits_for_another_that_is_compiling_the_same_kernel(toy):
    # Each holds back its first compilation until the other has had time to come to the same one.
    (toy / "__init__.py").write_text(
        "import contextlib, os, pathlib, time\n"
        "from opmodel.core import first_run\n"
        "here = pathlib.Path(__file__).parent\n"
        "import numba, filelock\n"
        "(here / f'{os.getpid()}.ready').touch()\n"
        "def slowly():\n"
        "    while len(list(here.glob('*.ready'))) < 2: time.sleep(0.05)\n"
        "    time.sleep(2)\n"
        "    return contextlib.nullcontext()\n"
        "first_run.notice.set(slowly)\n",
        encoding="utf-8",
    )
    with ThreadPoolExecutor(2) as threads:
        fits = list(threads.map(fit_in_a_new_process, [toy, toy]))
    assert sorted(fit["from_disk"] for fit in fits) == [False, True]


def test_compiling_is_announced_once_and_loading_is_not(toy):
    announced = []
    with while_compiling(lambda: announced.append("compiling") or nullcontext()):
        model = importlib.import_module("toy.model")
        assert model.fit(3.0) == 106
        assert announced == ["compiling"]
        assert importlib.reload(model).fit(3.0) == 106
        assert model.fit.stats.cache_hits
    assert announced == ["compiling"]


def test_cached_paths_stay_well_inside_the_limit_of_windows(toy, tmp_path, monkeypatch):
    fit_in_a_new_process(toy)
    for file in toy.glob("__pycache__/*.nbc"):
        source = toy / f"{file.name.partition('.')[0]}.py"
        # numba writes under a name that is 21 characters longer; lines run to three digits.
        assert len(str(file)) + 21 + 4 - len(str(source)) <= 250 - fingerprints._LONGEST_SOURCE_PATH
    deep = tmp_path / ("d" * max(1, 175 - len(str(toy / "model.py")))) / "toy"
    shutil.copytree(toy, deep, ignore=shutil.ignore_patterns("__pycache__"))
    assert fit_in_a_new_process(deep, LOCALAPPDATA=str(tmp_path / "local"))["value"] == 106
    assert not list(deep.rglob("*.nbc"))
    assert len(list(tmp_path.glob("local/opmodel/*/*.nbc"))) == 2


def test_kernels_are_cached_elsewhere_when_their_folder_cannot_be_written(toy, tmp_path):
    (toy / "__pycache__").touch()
    elsewhere = {"NUMBA_CACHE_DIR": str(tmp_path / "elsewhere")}
    assert fit_in_a_new_process(toy, **elsewhere)["value"] == 106
    edit(toy / "likelihood.py", "RATE * x", "RATE + x")
    assert fit_in_a_new_process(toy, **elsewhere)["value"] == 105
    assert len(list(tmp_path.glob("elsewhere/*/*.nb?"))) == 4


@pytest.mark.parametrize(
    "statement",
    [
        "import toy.constants",
        "import math, toy.constants as c",
        "from toy import constants",
        "from . import constants",
        "from .constants import (\n    RATE,\n)",
        "from toy.constants import *",
        "from toy import RATE",
        "import toy.model",
        "def rate():\n    try:\n        pass\n    except OSError:\n        import toy.constants",
    ],
)
def test_every_form_of_import_is_followed(toy, statement):
    (toy / "__init__.pyi").write_text("from .constants import RATE as RATE\n", encoding="utf-8")
    (toy / "user.py").write_text(statement, encoding="utf-8")
    before = afresh("toy.user")
    edit(toy / "unrelated.py", "1", "2")
    assert afresh("toy.user") == before
    edit(toy / "constants.py", "2.0", "5.0")
    assert afresh("toy.user") != before


def test_a_fingerprint_is_of_the_code_that_is_loaded(toy):
    """Or an upgrade under an open notebook would store old machine code under the new name."""
    before = afresh("toy.model")
    generic = importlib.import_module("toy.generic")
    edit(toy / "generic.py", "100", "200")
    assert fingerprint("toy.model") == before
    importlib.reload(generic)
    assert before != fingerprint("toy.model") == afresh("toy.model")


def test_a_kernel_keeps_its_order_when_a_fast_one_is_the_first_to_call_it(toy):
    edit(toy / "likelihood.py", "RATE * x", "(x + 1e17) - 1e17")
    model = importlib.import_module("toy.model")
    model.fit(3.0)
    assert model.objective(3.0) == 0


TWO_THREADS = """
import threading, time
from numba.core.compiler_lock import global_compiler_lock
from toy.likelihood import objective

other = threading.Thread(target=objective, args=(1.0,))
with global_compiler_lock:  # As while a user's own function, which calls a kernel, is compiled.
    other.start()
    time.sleep(0.5)
    objective(1)
other.join()
"""


def test_a_users_compiled_function_may_call_a_kernel_while_another_thread_does(toy):
    path = os.pathsep.join([str(toy.parent), str(Path(opmodel.__file__).parents[1])])
    command = [sys.executable, "-c", TWO_THREADS]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True, timeout=120)


def source_files():
    root = Path(opmodel.__file__).parents[1]
    return [f for name in ("opmodel", "estimators", "studies") for f in (root / name).rglob("*.py")]


def test_every_kernel_of_the_project_is_compiled_through_one_module():
    assert [f.name for f in source_files() if b"cache=True" in f.read_bytes()] == ["compiled.py"]


def calls_to_fast_kernels(module):
    """Name each compiled function of a module that uses a fast kernel, and that kernel."""
    modules = [vars(value) for value in vars(module).values() if inspect.ismodule(value)]
    return [
        (name, used)
        for name, function in vars(module).items()
        if is_jitted(function) and function.__module__ == module.__name__
        for used in function.py_func.__code__.co_names
        if any(is_fast_kernel(names.get(used)) for names in (vars(module), *modules))
    ]


def is_fast_kernel(value):
    options = value.targetoptions if is_jitted(value) else {}
    return options.get("fastmath") and options.get("inline") != "always"


def test_no_kernel_calls_a_fast_one():
    """Or the last digits of a result would depend on which of them were already on disk."""
    root = Path(opmodel.__file__).parents[1]
    names = [
        ".".join(file.relative_to(root).with_suffix("").parts)
        for file in source_files()
        if b"opmodel.core.compiled import" in file.read_bytes()
    ]
    assert "estimators.tagging.multistate.model_kernel" in names
    modules = map(importlib.import_module, names)
    assert [call for module in modules for call in calls_to_fast_kernels(module)] == []


def test_a_call_to_a_fast_kernel_is_found_however_it_is_made(toy):
    (toy / "user.py").write_text(CALLERS, encoding="utf-8")
    calls = calls_to_fast_kernels(importlib.import_module("toy.user"))
    assert calls == [("by_name", "fit"), ("by_module", "fit"), ("passed_on", "fit")]


def test_no_kernel_imports_messages_records_or_declarations():
    """Or rewording a message would compile it again."""
    root = Path(opmodel.__file__).parents[1]
    compiled = {
        ".".join(file.relative_to(root).with_suffix("").parts)
        for file in source_files()
        if re.search(rb"^@(kernel|fast_kernel|inline)\b", file.read_bytes(), re.MULTILINE)
    }
    helpers = {"arrays", "compiled", "first_run", "growth", "simd", "simd_llvm", "simd_plain"}
    numerical = {"bfgs", "exp_log", "hessian", "objective"}
    imported = {name for module in compiled for name in fingerprints._source(module).imports}
    ours = {name for name in compiled | imported if name.startswith(fingerprints._PROJECT)}
    assert "opmodel.stock.projection_kernel" in ours
    others = {name.rpartition(".")[2] for name in ours if not name.endswith("_kernel")}
    assert others <= helpers | numerical
