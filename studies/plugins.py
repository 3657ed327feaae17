"""Choosing estimators by id, set or file, and handling the users' code (plug-ins) among them.

`select` turns a list of entries into configured estimators. `Loader` runs a plug-in's file, and
`UserCode` tells when such code has changed and sends it to workers.
"""

import hashlib
import sys
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from estimators import registry
from estimators.contract import Estimator
from estimators.tagging.multistate.model import TagModel
from opmodel.core.names import unknown
from opmodel.core.settings import as_list
from opmodel.stock.mortality import UserComponent
from studies.errors import InputError, caution, located, note
from studies.io.options import Source
from studies.io.sources import as_source
from studies.io.text import read_text, read_toml

#: The leading columns of Table 2, which an estimator's label must not repeat.
TABLE_2_COLUMNS = ("scenario", "age", "weight_kg", "true_M")
COMPONENT_ENTRY_POINTS = "opmodel.mortality"
_OWN_PACKAGES = ("opmodel", "estimators", "studies")
_SOURCE = "__opmodel_source__"


def names_a_file(reference: str) -> bool:
    """Tell whether a reference has the form ``file.py`` or ``file.py:name``."""
    return reference.lower().endswith(".py") or ".py:" in reference.lower()


class Loader:
    """Runs each plug-in file once. Paths are relative to ``folder``."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def find(self, reference: str, kind: type, decorator: str) -> list[Any]:
        """Load what ``file.py:name`` names, or all of this kind that ``file.py`` defines."""
        if reference.lower().endswith(".py"):
            file, name = reference, ""
        else:
            file, name = reference.rsplit(":", 1)
        path = (self.folder / file.replace("\\", "/")).resolve()
        if path not in self._modules:
            self._modules[path] = _run_file(path)
        defined = vars(self._modules[path])
        matches = {key: value for key, value in defined.items() if isinstance(value, kind)}
        if name in matches:
            return [matches[name]]
        if name in defined or not matches:
            raise ValueError(f"{file}: {name or 'no function'} needs @{decorator} above its def")
        if name:
            raise ValueError(f"{file}: {unknown('name', name, matches)}")
        return list(matches.values())

    def component(self, name: str) -> UserComponent | None:
        """Load a mortality component from a file or an installed package, or give None."""
        if names_a_file(name):
            matches = self.find(name, UserComponent, "mortality_component")
            if len(matches) > 1:
                raise ValueError(f"{name} has several components; write {name}:function")
        else:
            matches = [
                entry.load() for entry in entry_points(group=COMPONENT_ENTRY_POINTS, name=name)
            ]
        return matches[0] if matches and isinstance(matches[0], UserComponent) else None


def _run_file(path: Path) -> ModuleType:
    """Run a plug-in file as a module.

    The module gets a name of its own, so that a file called ``estimators.py`` hides nothing.
    """
    source = read_text(path)
    module = ModuleType(f"opmodel_plugin_{_digest(source)[:12]}")
    vars(module).update({"__file__": str(path), _SOURCE: _digest(source)})
    sys.modules[module.__name__] = module
    try:
        with _siblings_importable(path.parent):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    return module


@contextmanager
def _siblings_importable(folder: Path) -> Iterator[None]:
    """Let a plug-in import the files beside it while it is being run."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def is_built_in(function: Callable[..., Any]) -> bool:
    """Tell whether a function is one of this project's own."""
    return str(getattr(function, "__module__", "")).split(".")[0] in _OWN_PACKAGES


def _is_local(module: ModuleType | None) -> bool:
    """Tell whether a module is the user's own, and so not on a worker's disk."""
    file = getattr(module, "__file__", None)
    if module is None or file is None or module.__name__.split(".")[0] in _OWN_PACKAGES:
        return False
    # Windows keeps some of the standard library outside its folder: in DLLs, or in a zip file.
    is_standard = module.__name__.split(".")[0] in sys.stdlib_module_names
    if is_standard and Path(file).is_relative_to(sys.base_prefix):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


class UserCode:
    """Follows users' functions through the values and helpers that they refer to."""

    def __init__(self) -> None:
        self.local_modules: dict[str, ModuleType] = {}
        #: Whether any user's function has been met.
        self.is_used = False
        self._home: object = None

    def fingerprint(self, function: Callable[..., Any]) -> str:
        """Hash a function, with the helpers and values that it uses."""
        self.is_used, self._home = True, getattr(function, "__globals__", None)
        return _digest(repr(self._describe(function, set())))[:16]

    def pickled(self, work: object) -> bytes:
        """Pickle ``work`` with the user's modules inside it, so that a worker needs no files."""
        already = cloudpickle.list_registry_pickle_by_value()
        modules = {name: m for name, m in self.local_modules.items() if name not in already}
        for name, module in modules.items():
            sys.modules.setdefault(name, module)
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(work))
        except Exception as error:
            raise InputError(
                f"a plug-in cannot be sent to worker processes ({error}); "
                "open files and locks inside its function, or use `jobs=1`"
            ) from error
        finally:
            for module in modules.values():
                cloudpickle.unregister_pickle_by_value(module)

    def _describe(self, value: Any, seen: set[int]) -> Any:
        """Reduce a value to plain data whose ``repr`` changes when the value does."""
        if isinstance(value, Estimator):
            return self._describe((value.function, dict(value.options)), seen)
        if isinstance(value, tuple | list):
            return [self._describe(item, seen) for item in value]
        if isinstance(value, dict):
            return [(repr(key), self._describe(item, seen)) for key, item in value.items()]
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, self._describe(value.co_consts, seen)
        wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
        if isinstance(wrapped, FunctionType) and not isinstance(value, FunctionType):
            value = wrapped
        if isinstance(value, FunctionType | ModuleType | type):
            return self._describe_code(value, seen)
        if isinstance(value, frozenset | set):
            return sorted(map(repr, value))
        if isinstance(value, str | bytes | int | float | None):
            return repr(value)
        import joblib

        self._describe_code(type(value), seen)
        try:
            return joblib.hash(value)
        except Exception:
            return type(value).__qualname__

    def _describe_code(self, value: Any, seen: set[int]) -> Any:
        """Describe a user's function, class or module by its contents, and any other by name."""
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        module = value if isinstance(value, ModuleType) else sys.modules.get(name)
        if _is_local(module) and module and name != "__main__":
            self.local_modules[name] = module
        theirs = module is None or name == "__main__" or _is_local(module)
        theirs |= isinstance(value, FunctionType) and value.__globals__ is self._home
        if id(value) in seen or not theirs:
            return value.__name__
        seen.add(id(value))
        if not isinstance(value, FunctionType):
            members = {
                key: member
                for key, member in vars(value).items()
                if not key.startswith("__") or key == "__call__"
            }
            return self._describe(members, seen)
        scope = value.__globals__
        used = {name: scope[name] for name in [_SOURCE, *_names(value.__code__)] if name in scope}
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = (value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used)
        return [self._describe(part, seen) for part in parts]


def _names(code: CodeType) -> list[str]:
    """List the global and attribute names that code uses, with those of functions inside it."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names(constant)
    return names


# Choosing estimators.

FIXED_SETS = {"default": registry.DEFAULT, "table2": registry.TABLE_2}
SETS = (*FIXED_SETS, "all")


def select(
    entries: Sequence[Any],
    loader: Loader,
    lacking: Collection[str] = (),
    tag_model: TagModel | None = None,
    *,
    with_growth: bool = False,
) -> list[Estimator]:
    """Return the estimators of a list in the order given, each under a name of its own.

    An entry is an id, a set (``default``, ``table2``, ``all``), ``file.py``, ``file.py:name``, an
    `Estimator`, or a table with one of those as ``id``, an optional ``label`` and ``title``, and
    options. A set leaves out the estimators that need a ``lacking`` input. Estimates of growth
    are left out too, unless ``with_growth``; later entries can be fed by them in either case.
    """
    chosen: dict[str, Estimator] = {}
    from_sets: set[str] = set()
    sources: dict[str, Estimator] = {}
    for position, entry in enumerate(entries, 1):
        try:
            is_set = isinstance(entry, str) and entry in SETS
            for member in _members(entry, loader, chosen, sources, tag_model):
                if is_set and (member.id in chosen or set(member.inputs) & set(lacking)):
                    continue
                if member.id in TABLE_2_COLUMNS:
                    raise ValueError(f"{member.id} is a column of Table 2; choose another label")
                earlier = chosen.get(member.id)
                if earlier and not (member.id in from_sets and earlier.function is member.function):
                    raise ValueError(f"{member.id} is listed twice; give one a label of its own")
                chosen[member.id] = member
                if is_set:
                    from_sets.add(member.id)
                else:
                    from_sets.discard(member.id)
        except ValueError as error:
            raise ValueError(f"estimators[{position}]: {error}") from error
    members = _told_apart(list(chosen.values()))
    return members if with_growth else _of_mortality(members)


def _of_mortality(members: list[Estimator]) -> list[Estimator]:
    """Leave out the estimates of growth, saying so. If there is nothing else, refuse them."""
    kept = [member for member in members if not member.target.is_growth]
    growth = [member for member in members if member.target.is_growth]
    if growth:
        words = f"{', '.join(dict.fromkeys(one.fit_id for one in growth))}: growth is not mortality"
        if not kept:
            raise ValueError(f"{words}; see opmodel fit-lengths, or list it in a study")
        note(f"{words}, so it is left out")
    return kept


def _told_apart(members: list[Estimator]) -> list[Estimator]:
    """Add the id to each title that a reader could not tell from another estimator's name."""
    shown = [" ".join(member.name.casefold().split()) for member in members]
    renamed = [
        replace(member, title=f"{member.title} ({member.id})")
        if member.title and shown.count(name) > 1
        else member
        for member, name in zip(members, shown, strict=True)
    ]
    names = [member.name for member in renamed]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"estimators: two are called {repeated[0]!r}; give one another title")
    return renamed


def listed_in(source: Source) -> list[Estimator]:
    """Read the ``estimators`` of a TOML file, such as a study file or saved averaging weights."""
    data = as_source(source)
    with located(data):
        saved = read_toml(data)
        entries = saved.get("estimators")
        if saved.keys() == {"estimators", "caveats"}:
            caution("; ".join(map(str, as_list(saved["caveats"]))), data)
        if not isinstance(entries, list):
            raise ValueError("it has no list named estimators")
        return select(entries, Loader(data.path.parent if data.path else Path.cwd()))


def _members(
    entry: Any,
    loader: Loader,
    earlier: Mapping[str, Estimator],
    sources: dict[str, Estimator],
    tag_model: TagModel | None,
) -> list[Estimator]:
    """An entry's estimators, one for each result. A source of growth joins ``sources`` whole."""
    options = dict(entry) if isinstance(entry, Mapping) else {"id": entry}
    if "id" not in options:
        raise ValueError("an estimator's table needs an id")
    matches, label = named(options.pop("id"), loader), options.pop("label", None)
    if label is not None and (not _is_text(label) or len(matches) > 1):
        raise ValueError("a label is the name, in quotes, of one estimator")
    members = []
    for member in matches:
        settings = dict(options)
        title = None if "title" in member.defaults else settings.pop("title", None)
        if title is not None and (not _is_text(title) or len(matches) > 1):
            raise ValueError("a title is the name for readers, in quotes, of one estimator")
        takes_model = isinstance(member.defaults.get("model"), TagModel)
        changes = settings.get("model", member.options.get("model", {}))
        if tag_model and takes_model and isinstance(changes, Mapping):
            settings["model"] = tag_model.model_dump(exclude_unset=True) | dict(changes)
        configured = member.configure(label, {**earlier, **sources}, **settings)
        if configured.unset:
            raise ValueError(f"{member.id} needs the option {configured.unset[0]}")
        configured = replace(configured, title=title) if title else configured
        if configured.gives_growth:
            sources[configured.id] = configured
        members += configured.split()
    return members


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def named(name: Any, loader: Loader) -> list[Estimator]:
    """Return the estimators that an id, a set or a file stands for."""
    if isinstance(name, Estimator):
        return [name]
    if callable(name):
        raise ValueError(f"{getattr(name, '__name__', name)} needs @estimator above its def")
    if not isinstance(name, str):
        raise ValueError(f"{name!r} is not an estimator's id")
    if name == "all":
        return registry.ready_to_run()
    if name in FIXED_SETS:
        return [registry.get(member) for member in FIXED_SETS[name]]
    if not names_a_file(name):
        return [registry.get(name)]
    in_file: list[Estimator] = loader.find(name, Estimator, "estimator")
    # A file may fetch a built-in estimator only to call it.
    unchanged = [e for e in in_file if is_built_in(e.function) and e.id in registry.built_in()]
    return [e for e in in_file if e not in unchanged] or in_file
