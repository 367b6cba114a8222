"""A settings file: the flags of a job in TOML, with a table for each side file."""

import datetime
import difflib
import functools
import glob
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, NoReturn, ParamSpec, TypeVar

from eb_jax.core.errors import InputError, warn
from eb_jax.core.labels import is_a
from eb_jax.tables.options import SIDE_KEYS, ReadOptions, Source, refusal
from eb_jax.tables.wording import quoted

P = ParamSpec("P")
R = TypeVar("R")
Settings = str | os.PathLike[str] | None

_LISTS = ("sales", "join", "item", "where", "keep", "attribute", "driver", "method", "quantiles")
_SWITCHES = ("empty-as-zero", "from-first-sale", "merge-case", "backorders", "new-items")
_PATHS = ("sales", "join", "open-orders", "output", "report", "curve", "file")
_OTHERS = """demand date period exposure sold-out holidays sheet encoding decimal date-order revenue
    cost fixed-cost horizon group budget order-budget min-service min-fill-rate on-hand on-order
    order-cost lead-time lead-time-unit review holding-cost shortage-cost pack-size min-order as-of
    committed discontinued replaced-by max-stock supplier supplier-minimum holdout cover resamples
    seed"""
KEYS = {*_LISTS, *_SWITCHES, *_PATHS, *_OTHERS.split()} - {"file"}
_ON_ORDER = "on_order", "open_orders"  # two ways to say one thing
_BACKSLASH = "Write a path with / or in single quotes."


def argument_name(key: str) -> str:
    """What the library calls a flag, or a key of the file."""
    return {"attribute": "attributes", "driver": "drivers"}.get(key, key.replace("-", "_"))


def read_settings(file: str | os.PathLike[str]) -> dict[str, Any]:
    """Checked values under the names of their arguments. Paths start from the file's folder."""
    from eb_jax.tables.io.unpack import read_bytes, to_utf8

    path = Path(file)
    text = to_utf8(read_bytes(path, path.name), None, path.name, []).decode()
    lines = text.splitlines()

    def refuse(key: str, problem: str) -> NoReturn:
        sets = re.compile(rf"""\s*\[*\s*["']?{re.escape(key)}["']?\s*[=\].]""")
        found = [number for number, line in enumerate(lines, 1) if sets.match(line)]
        place = f", line {found[0]}" if len(found) == 1 else ""
        raise InputError(f"{path.name}{place}: {quoted(key)} {problem}", argument="settings")

    def checked(table: dict[str, Any], known: Collection[str], inside: str) -> dict[str, Any]:
        for key in (key for key in table if key not in known):
            if key in KEYS:
                refuse(key, f"is no key of [{inside}]. Move it above the first table.")
            if not inside and key in ("file", "quantity", "due"):
                refuse(key, "belongs in the table of a side file, such as [open-orders].")
            nearest = difflib.get_close_matches(key.lower().lstrip("-"), known, 1, 0)[0]
            refuse(key, f"is no key{f' of [{inside}]' * bool(inside)}. Did you mean {nearest!r}?")
        return {argument_name(key): value(key, given) for key, given in table.items()}

    def value(key: str, given: Any) -> Any:
        if key not in _LISTS:
            return one(key, given)
        parts = [one(key, part) for part in (given if isinstance(given, list) else [given])]
        return expanded(parts, path.parent) if key == "sales" else parts

    def one(key: str, given: Any) -> Any:
        if isinstance(given, dict) and (keys := SIDE_KEYS.get(argument_name(key))):
            return checked(given, [name.replace("_", "-") for name in keys], key)
        if (key in _SWITCHES) != isinstance(given, bool):
            refuse(key, f"must {'' if key in _SWITCHES else 'not '}be true or false.")
        if not isinstance(given, str | int | float | datetime.date):
            refuse(key, "must be one number, or one text in quotes.")
        if key not in _PATHS:
            return str(given) if isinstance(given, datetime.date) else given
        if re.search(r"[\x00-\x1f]", str(given)):
            refuse(key, f"has a control character. {_BACKSLASH}")
        own = Path(str(given).replace("\\", "/")).expanduser()
        return own if key == "sales" else path.parent / own

    try:
        return checked(tomllib.loads("\n".join(lines) + "\n"), KEYS, "")
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = lines[min(int(number[1]) if number else len(lines), len(lines)) - 1].strip()
        hint = _BACKSLASH if "\\" in line else 'Text goes in straight quotes: key = "text".'
        hint = "Give each key once." if re.search("overwrite|twice", str(error)) else hint
        problem = f"{path.name} is not valid TOML: {error}: {quoted(line)}. {hint}"
        raise InputError(problem, argument="settings") from None


def expanded(files: Iterable[Path], folder: Path = Path()) -> list[Path]:
    """With patterns such as sales_*.csv matched. Windows' shells leave that to the program."""
    found: list[Path] = []
    for file in files:
        matches = [] if (folder / file).exists() else glob.glob(str(file), root_dir=folder)
        found += [folder / match for match in sorted(matches) or [str(file)]]
    return found


def with_own_tables(given: Any, tables: Any) -> Any:
    """Side files from a caller. One that the settings also describe keeps its table."""
    if isinstance(tables, dict):
        return given if isinstance(given, dict) else tables | {"file": given}
    if isinstance(tables, list) and isinstance(given, list):
        by_path = {t["file"].resolve(): t for t in tables if isinstance(t, dict) and "file" in t}
        return [by_path.get(Path(file).resolve(), file) for file in given]
    return given


def takes_settings(call: Callable[P, R]) -> Callable[P, R]:
    """Arguments that a caller leaves out come from the file that `settings` names."""
    signature = inspect.signature(call)

    @functools.wraps(call)
    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        if keywords.get("settings") is None:
            return call(*arguments, **keywords)
        given = signature.bind_partial(*arguments, **keywords).arguments
        found = read_settings(given["settings"])
        reading = {n: found.pop(n) for n in ReadOptions.__dataclass_fields__ if n in found}
        sales = given.pop("sales", found.get("sales", ()))
        unread = isinstance(sales, str | os.PathLike) or sales is found.get("sales", ())
        if unread or (reading and not is_a(sales, "eb_jax.tables.sales", "Sales")):
            sales = Source.checked(sales, **reading)
        elif "where" in reading and not sales._options.where:
            warn("The sales were read already, so the settings' `where` has no effect.")
        if methods := found.pop("method", None):
            found |= {"method": methods[0], "methods": ",".join(methods).split(",")}
        if "quantiles" in found:
            found["quantiles"] = ",".join(map(str, found["quantiles"])).split(",")
        if given.get("open_orders") is not None:
            given["open_orders"] = with_own_tables(given["open_orders"], found.get("open_orders"))
        if any(given.get(name) is not None for name in _ON_ORDER):
            found = {name: value for name, value in found.items() if name not in _ON_ORDER}
        own = {name: value for name, value in found.items() if name in signature.parameters}
        own |= given | {"sales": sales}
        for name, parameter in signature.parameters.items():
            if name not in own and parameter.default is parameter.empty:
                problem = f"is not given, nor {name.replace('_', '-')!r} in the settings"
                raise refusal(name, problem)
        return call(**own)  # type: ignore[call-arg]

    return run
