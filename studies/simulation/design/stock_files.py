"""Turning a study's ``stock.from_file`` into ordinary settings, or into a draw among rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opmodel.core.settings import merged
from opmodel.random_stocks.choices import Alternative, Alternatives
from studies.errors import InputError, explained
from studies.simulation.design.from_file import FileStock, FromFile, file_stock

#: The name of the draw that says which row of a table each replicate took.
ROW_DRAW = "stock"


class StockFiles:
    """Expands ``stock.from_file``, reading each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[str, dict[str, FileStock]] = {}
        #: What a report should say of the files, each thing once.
        self.remarks: dict[str, None] = {}
        self.cautions: dict[str, None] = {}

    def expand(self, settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """A scenario's settings; and the inputs that it has only stand-ins for, with their keys.

        Any other key that the study gives replaces the file's.
        """
        stock = settings.get("stock")
        if not isinstance(stock, Mapping) or "from_file" not in stock:
            return settings, {}
        own = dict(stock)
        given = own.pop("from_file")
        if "species" in own:
            raise ValueError("stock: give either species or from_file")
        source = _source(given)
        has_steps = own.get("steps_per_year", 1) != 1
        key = f"{source.model_dump_json()} {has_steps}"
        if key not in self._read:
            self._read[key] = self._stocks(source, has_steps)
        found, settings = self._read[key], settings | {"stock": own}
        lacking = self._stand_ins(source.file, found, own)
        self._pass_on_cautions(source.file, found)
        if not source.rows:
            self.remarks[f"The stock's life history comes from {source.file}."] = None
            return merged(next(iter(found.values())).sections, settings), lacking
        remark = f"The replicates take the {len(found):,} stocks of {source.file} {source.rows}."
        self.remarks[remark] = None
        draws = settings.get("draws", {})
        if ROW_DRAW in draws:
            raise ValueError(f"draws.{ROW_DRAW}: that name is kept for the rows of {source.file}")
        rows = {name: Alternative(one.sections, values=one.values) for name, one in found.items()}
        draw = Alternatives(rows, in_turn=source.rows == "in turn", as_defaults=True)
        return settings | {"draws": {ROW_DRAW: draw, **draws}}, lacking

    def _stocks(self, source: FromFile, has_steps: bool) -> dict[str, FileStock]:
        """Each stock that can be simulated. Those that cannot are reported all at once."""
        stocks = source.read(self._folder)
        if not source.rows:
            return {stocks.names[0]: file_stock(stocks, source.file, has_steps)}
        found, bad = {}, []
        for name in stocks.names:
            try:
                found[name] = file_stock(stocks.only(name), source.file, has_steps)
            except InputError:
                bad.append(name)
        if bad:
            problem = (
                f"{len(bad):,} of its {len(stocks.names):,} stocks lack Linf or K ({_some(bad)})"
            )
            if not (source.skip_bad_rows and found):
                raise InputError(f"{source.file}: {problem}; skip_bad_rows = true leaves them out")
            self.cautions[f"in {source.file}, {problem} and are left out"] = None
        return found

    def _stand_ins(
        self, file: str, found: Mapping[str, FileStock], own: Mapping[str, Any]
    ) -> dict[str, str]:
        """Remark on each stand-in that is in use, and return the inputs that rest on them."""
        lacking: dict[str, str] = {}
        for place in dict.fromkeys(place for one in found.values() for place in one.stand_ins):
            table, key = place.split(".")
            if isinstance(own.get(table), Mapping) and key in own[table]:
                continue
            users = {
                name: one.stand_ins[place] for name, one in found.items() if place in one.stand_ins
            }
            first, (instead, _) = next(iter(users.items()))
            which = f" for {len(users):,} stocks" if len(found) > 1 else ""
            example = f"in {first}, for one, " if len(found) > 1 else ""
            self.remarks[f"{file} gives no {key}{which}, so {example}{instead}."] = None
            for _, inputs in users.values():
                lacking |= dict.fromkeys(inputs, f"stock.{place}, which {file} lacks")
        return lacking

    def _pass_on_cautions(self, file: str, found: Mapping[str, FileStock]) -> None:
        concerned: dict[str, list[str]] = {}
        for name, one in found.items():
            for reason in one.cautions:
                concerned.setdefault(reason, []).append(name)
        for reason, names in concerned.items():
            which = "" if len(names) == len(found) else f" ({_some(names)})"
            self.cautions[f"in {file}, {reason}{which}"] = None


def _some(names: list[str]) -> str:
    others = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + others


def _source(given: Any) -> FromFile:
    try:
        return FromFile.model_validate({"file": given} if isinstance(given, str) else given)
    except ValueError as error:
        raise ValueError(f"stock.from_file: {explained(error)}") from error
