"""Changing a document by dotted keys, as `--set KEY=VALUE` does."""

import copy
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ..errors import InputError, about, suggestion
from ..registry import Registry
from . import schema
from .document import parse_toml, plain
from .forms import PropertyForm, Section
from .limits import MOST_KEY_PARTS
from .method import method_of
from .python_values import from_python

_SECTIONS: dict[str, type[Section]] = {
    "mesh": schema.Mesh,
    "medium": schema.Medium,
    "fluid": schema.Fluid,
    "initial": schema.Initial,
    "leakage": schema.Leakage,
    "boundary": schema.Boundary,
    "well": schema.Well,
    "particles": schema.Particles,
    "river": schema.River,
    "drain": schema.Drain,
    "time": schema.Time,
}
_MATERIALS = ("region", "fracture")  # their entries have a medium and a law
_ARRAYS = (
    "group",
    "lift_table",
    "fault",
    "region",
    "fracture",
    "boundary",
    "well",
    "recharge",
    "evapotranspiration",
    "river",
    "drain",
    "exchange",
    "cell_list",
    "probe",
    "particles",
    "monitor",
    "data",
)


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value of `KEY=VALUE`. What is no TOML value is a string."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"the setting {setting!r} should be KEY=VALUE, such as time.steps=16.")
    try:
        (value,) = parse_toml(f"value = {text}").values()
    except ValueError as error:
        if text.startswith(("[", "{")):
            raise InputError(
                f"{key}: {text[:80]!r} is not a TOML list or table ({error}). "
                "Put its strings in double quotes, and the whole setting in single quotes for the shell."
            ) from None
        return key, text
    return key, text if isinstance(value, datetime.date | datetime.time) else value


def _names(item: Any) -> list[str]:
    if not isinstance(item, dict):
        return []
    label = item.get("name", item.get("on", item.get("of")))
    return [each for each in (label if isinstance(label, list) else [label]) if isinstance(each, str)]


def _find(items: list[Any], parts: list[str], where: str) -> tuple[int, list[str]]:
    """The entry that `parts` begin by naming, and the parts that remain. A name may itself have dots."""
    for length in range(len(parts), 0, -1):
        name = ".".join(parts[:length])
        found = [index for index, item in enumerate(items) if name in _names(item)]
        if len(found) > 1:
            raise InputError(f"{where} has {len(found)} entries for {name!r}. Choose by index: {found[0]}, {found[1]}.")
        if found:
            return found[0], parts[length:]
    if parts[0].isdecimal() and len(parts[0]) < 10 and int(parts[0]) <= len(items):
        return int(parts[0]), parts[1:]
    known = [name for item in items for name in _names(item)] + [str(index) for index in range(min(len(items), 10))]
    raise InputError(f"{where} has no entry {parts[0]!r}. {suggestion(parts[0], known)}")


def _split(key: str) -> list[str]:
    parts = key.replace('"', "").split(".")
    if len(parts) > MOST_KEY_PARTS:
        raise InputError(f"the key is nested too deeply, with more than {MOST_KEY_PARTS} parts.")
    if parts[:2] in (["solver", "options"], ["fit", "bounds"]) and len(parts) > 2:
        return [*parts[:2], ".".join(parts[2:])]
    return parts


def canonical_key(document: Mapping[str, Any], key: str) -> str:
    """The key as messages spell it: wells and probes by name, regions and boundaries by index."""
    table, *parts = _split(key)
    if not parts or not isinstance(items := document.get(table), list):
        return key
    with about(key):
        index, rest = _find(items, parts, table)
    return ".".join([table, str(items[index].get("name", index) if index < len(items) else index), *rest])


def values_at(node: Any, key: str) -> Iterator[Any]:
    """What a document has at a dotted key, if anything."""
    parts = _split(key)
    place: Any
    while parts and isinstance(node, list | Mapping):
        place, parts = _find(node, parts, key) if isinstance(node, list) else (parts[0], parts[1:])
        node = node[place] if isinstance(node, list) else node.get(place)
    if not parts and node is not None:
        yield node


def _drop_parameters(tables: list[dict[str, Any]], find: Callable[[str], Any], old: Any, new: Any) -> None:
    """Remove the parameters of the plugin `old` that the plugin `new` lacks."""
    try:
        kept = set(find(new).parameters) if isinstance(new, str) else set()
    except InputError:
        return  # the unknown name is reported when the case is resolved
    try:
        stale = set(find(old).parameters) if isinstance(old, str) else set()
    except InputError:
        stale = {key for table in tables for key in table}
    for table in tables:
        for key in stale - kept - {"name"}:
            table.pop(key, None)


def _unnamed_region_laws(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for region in (each for name in _MATERIALS if isinstance(document.get(name), list) for each in document[name]):
        if isinstance(region, dict) and isinstance(law := region.get("law"), dict) and "name" not in law:
            yield law


def _inherited(document: dict[str, Any], table: str, key: str) -> Any:
    return copy.deepcopy(document[table].get(key)) if isinstance(document.get(table), dict) else None


def drop_rivals(document: dict[str, Any], path: list[str], table: dict[str, Any], value: Any, of: Registry) -> None:
    """Remove from `table` what cannot stand beside the key at the end of `path`."""
    *parents, key = (part for part in path if not part.isdecimal()) if not path[-1].isdecimal() else path
    parents = parents[1:] if parents and parents[0] in _MATERIALS else parents
    if parents == ["law"] and key == "name":
        tables = [table, *_unnamed_region_laws(document)] if len(path) == 2 else [table]
        _drop_parameters(tables, of.law, table.get("name", _inherited(document, "law", "name")), value)
    elif parents == ["problem"] and key in ("name", "exact"):
        new = value if key == "name" else "exact"
        _drop_parameters([table], of.problem, table.pop("name", "exact"), new)
    elif parents == ["discretization"] and key in ("method", "momentum"):
        chosen = {"method": table.get("method"), "momentum": table.get("momentum"), key: value}
        if method_of(chosen["momentum"]) != chosen["method"]:
            table.pop("momentum" if key == "method" else "method", None)
    elif value is not False and parents:
        is_property = len(parents) == 2 and parents[0] in ("medium", "law", "leakage", "aquifer")
        section = PropertyForm if is_property else _SECTIONS.get(".".join(parents))
        for rival in section.rivals_of(key) if section else ():
            table.pop(rival, None)


def _apply(document: dict[str, Any], key: str, value: Any, registry: Registry) -> None:
    node: Any = document
    path: list[str] = []
    parts = _split(key)
    if "" in parts:
        raise InputError("a part of this key is empty. Write it like time.steps.")
    while True:
        place: Any
        if isinstance(node, list):
            place, parts = _find(node, parts, ".".join(path))
            if place == len(node):
                node.append({})
        elif isinstance(node, dict):
            place, parts = parts[0], parts[1:]
            if value is not None:
                drop_rivals(document, [*path, place], node, {} if parts else value, registry)
            if parts and place not in node:
                in_region = len(path) == 3 and (path[0] == "region" or (path[0], path[2]) == ("fracture", "law"))
                inherited = _inherited(document, path[2], place) if in_region else None
                if not isinstance(inherited, list | dict) and value is None:
                    return
                node[place] = inherited if isinstance(inherited, list | dict) else [] if place in _ARRAYS else {}
        else:
            raise InputError(f"{'.'.join(path)} is a single value, {node!r}, with no parts. Set all of it.")
        path.append(str(place))
        if not parts:
            break
        node = node[place]
    if value is not None:
        node[place] = value
    elif isinstance(node, list) or place in node:
        del node[place]


def apply_settings(document: dict[str, Any], settings: Sequence[str] | Mapping[str, Any], registry: Registry) -> None:
    """Change the document in place, one setting after another. A value of None removes its key."""
    settings = [settings] if isinstance(settings, str) else settings
    for key, value in settings.items() if isinstance(settings, Mapping) else map(parse_setting, settings):
        with about(key):
            _apply(document, key, plain(from_python(value, registry, tuple(_split(key)))), registry)
