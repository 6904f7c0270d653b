"""The schema for editors, and the reference of keys for people."""

import inspect
import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from .forms import ExpressionForm, FactorForm, PropertyForm, ScheduleFile, Section, SurveyFile
from .schema import CaseFile

_FEWEST_SHARED = 3  # so many keys that an earlier table explains alike are only named
_VALUE_FORMS: dict[str, type[Section]] = {
    "A cell property": PropertyForm,
    "A schedule file": ScheduleFile,
    "A survey table": SurveyFile,
    "An expression with a unit": ExpressionForm,
    "A permeability factor": FactorForm,
}


def _for_toml(node: Any) -> Any:
    """TOML has no null. And 2 is both an integer and a number, so a value may match several forms."""
    if isinstance(node, list):
        return [_for_toml(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    return {"anyOf" if key == "oneOf" else key: _for_toml(item) for key, item in node.items() if item is not None}


def json_schema() -> dict[str, Any]:
    """A JSON Schema of the case file. It checks keys and types; units and plugin parameters need `load_case`."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_for_toml(CaseFile.model_json_schema())}


def _subtable(field: FieldInfo) -> type[Section] | None:
    candidates = (field.annotation, *get_args(field.annotation))
    return next((c for c in candidates if not get_origin(c) and inspect.isclass(c) and issubclass(c, Section)), None)


def _row(name: str, field: FieldInfo) -> str:
    text = field.description or ""
    for each in (field.annotation, *get_args(field.annotation)):
        if get_origin(each) is Literal:
            text += f" One of {', '.join(f'`{choice}`' for choice in get_args(each))}."
    if field.is_required():
        text += " Required."
    elif field.default not in (None, [], {}):
        text += f" Default: `{json.dumps(field.default)}`."
    return f"| `{name}` | {text} |"


def _sections(title: str, path: str, section: type[Section], seen: set[type], rows_at: dict[str, str]) -> Iterator[str]:
    seen.add(section)
    rules = [f"Give one of {', '.join(f'`{key}`' for key in keys)}." for keys in section.one_of]
    own = {name: _row(name, field) for name, field in section.model_fields.items() if field.description}
    by_table = defaultdict(list)
    for name, row in own.items():
        by_table[rows_at.setdefault(row, title)].append(name)
    shared = {first: names for first, names in by_table.items() if first != title and len(names) >= _FEWEST_SHARED}
    rules += [f"It takes `{'`, `'.join(names)}` as in {first}." for first, names in shared.items()]
    rows = [row for name, row in own.items() if rows_at[row] not in shared]
    table = "\n".join(["| Key | Meaning |", "|---|---|", *rows])
    yield f"## {title}\n\n{' '.join([inspect.cleandoc(section.__doc__ or ''), *rules])}\n\n{table}"
    for name, field in section.model_fields.items():
        if (inner := _subtable(field)) and inner not in seen:
            header = f"[[{path}{name}]]" if get_origin(field.annotation) is list else f"[{path}{name}]"
            yield from _sections(f"`{header}`", f"{path}{name}.", inner, seen, rows_at)


def key_reference() -> str:
    """Every table and key, as Markdown."""
    seen: set[type] = set()
    rows_at: dict[str, str] = {}  # the table that first explains each key
    tables: dict[str, type[Section]] = {"Top level": CaseFile, **_VALUE_FORMS}
    parts = [text for title, table in tables.items() for text in _sections(title, "", table, seen, rows_at)]
    return "\n\n".join(parts) + "\n"
