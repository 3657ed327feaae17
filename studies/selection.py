"""Turning a list of estimator names, files and tables into configured estimators."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from estimators import registry
from estimators.contract import Estimator
from estimators.tagging.multistate.model import TagModel
from opmodel.core.settings import as_list
from studies.errors import located, note
from studies.io.text import read_toml
from studies.plugins import Loader, is_built_in, names_a_file
from studies.simulation.results.layout import TABLE_2_COLUMNS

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


def listed_in(path: Path) -> list[Estimator]:
    """Read the ``estimators`` of a TOML file, such as a study file or saved averaging weights."""
    with located(path):
        saved = read_toml(path)
        entries = saved.get("estimators")
        if saved.keys() == {"estimators", "caveats"}:
            note(f"{path}: {'; '.join(map(str, as_list(saved['caveats'])))}")
        if not isinstance(entries, list):
            raise ValueError("it has no list named estimators")
        return select(entries, Loader(path.parent))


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
    found, label = named(options.pop("id"), loader), options.pop("label", None)
    if label is not None and (not _is_text(label) or len(found) > 1):
        raise ValueError("a label is the name, in quotes, of one estimator")
    members = []
    for member in found:
        own = dict(options)
        title = None if "title" in member.defaults else own.pop("title", None)
        if title is not None and (not _is_text(title) or len(found) > 1):
            raise ValueError("a title is the name for readers, in quotes, of one estimator")
        takes_model = isinstance(member.defaults.get("model"), TagModel)
        changes = own.get("model", member.options.get("model", {}))
        if tag_model and takes_model and isinstance(changes, Mapping):
            own["model"] = tag_model.model_dump(exclude_unset=True) | dict(changes)
        configured = member.configure(label, {**earlier, **sources}, **own)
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
    found: list[Estimator] = loader.find(name, Estimator, "estimator")
    # A file may fetch a built-in estimator only to call it.
    unchanged = [e for e in found if is_built_in(e.function) and e.id in registry.built_in()]
    return [e for e in found if e not in unchanged] or found
