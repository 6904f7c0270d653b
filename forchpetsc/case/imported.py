"""A case that starts from another simulator's model: the model's translation, with the case's own keys laid over it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError, about, suggestion
from ..io.importer import ImportedModel, Importer
from ..registry import Registry
from . import schema
from .document import anchor_paths, explain, plain
from .forms import PropertyForm
from .python_values import from_python
from .reader import existing
from .settings import apply_settings, drop_rivals

Document = dict[str, Any]
_DEFAULTS = {"law": {"name": "darcy"}, "discretization": {"method": "two-point"}}


@dataclass(frozen=True)
class Translation:
    model: ImportedModel
    importer: type[Importer]
    document: Document  # with absolute paths, and without what `model.remove` names


def _importers(registry: Registry) -> list[type[Importer]]:
    return [entry.cls for entry in registry.of_kind("importer")]


def importers_of(path: Path, registry: Registry) -> list[type[Importer]]:
    """Those with the longest suffix that ends the file's name."""
    offers = [(suffix.lower(), each) for each in _importers(registry) for suffix in each.suffixes]
    longest = max((suffix for suffix, _ in offers if path.name.lower().endswith(suffix)), key=len, default=None)
    return list(dict.fromkeys(importer for suffix, importer in offers if suffix == longest))


def expand_model(document: Document) -> None:
    """`model = PATH` is short for a table."""
    if isinstance(document.get("model"), str):
        document["model"] = {"file": document["model"]}


def translate(given: Any, registry: Registry) -> Translation:
    """Run the importer of the case's `[model]` table."""
    try:
        table = schema.Model.model_validate(given)
    except ValidationError as error:
        raise explain(error, given, ("model",)) from None
    path, options = existing(table.file, "model.file"), table.model_extra or {}
    importer = _chosen(table, path, registry)
    for key in options.keys() - set(importer.options):
        raise InputError(
            f"model.{key}: unknown key. {suggestion(key, [*schema.Model.model_fields, *importer.options])}"
        )
    with _blamed(path):
        model = importer(options).read(path)
    if not isinstance(model, ImportedModel):
        raise InputError(f"the importer {importer.name!r} returned {type(model).__name__}, not an ImportedModel.")
    document = plain(from_python({**_DEFAULTS, **model.case}, registry))
    anchor_paths(document, lambda: path.parent)
    for key in table.remove:
        before = plain(document)
        with about("model.remove"):
            apply_settings(document, {key: None}, registry)
        if document == before:
            raise InputError(f"model.remove: the model has no {key}. A run's imported.toml lists what it has.")
    return Translation(model, importer, document)


def _chosen(table: schema.Model, path: Path, registry: Registry) -> type[Importer]:
    if table.importer is not None:
        with about("model.importer"):
            return registry.find("importer", table.importer)
    found = importers_of(path, registry)
    if len(found) != 1:
        known = found or _importers(registry)
        names = ", ".join(f"{each.name} ({', '.join(each.suffixes)})" for each in known) or "none"
        raise InputError(f"model.importer: the name {path.name} does not tell which to use. Choose from: {names}.")
    return found[0]


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(error.filename or path)}: {error.strerror}.") from None


def merged(translation: Translation, own: Document, registry: Registry) -> Document:
    """Tables merge key by key, and entries such as wells by their `name` or `on`. Any other value is replaced."""
    document = plain(translation.document)

    def merge(table: Document, changes: Document, path: list[str]) -> None:
        for key, value in changes.items():
            drop_rivals(document, [*path, key], table, value, registry)
        for key, value in changes.items():
            if _are_tables(value, table.get(key), not path):
                merge(table[key], value, [*path, key])
            elif not path and _is_entries(value) and _is_entries(table.get(key)):
                places = _places(table[key])
                for entry in value:
                    if (place := places.pop(_label(entry), None)) is None:
                        table[key].append(entry)
                    else:
                        merge(table[key][place], entry, [key, str(place)])
            else:
                table[key] = value

    merge(document, plain(own), [])
    return document


def own_keys(translation: Translation, document: Mapping[str, Any], registry: Registry) -> Document:
    """The inverse of `merged`: a case of the model and what has been changed in it."""
    base = translation.document
    own = _changes(base, document)
    again = merged(translation, own, registry)
    # A removal cannot be written as a change, so a table that has lost something is given whole.
    lost = [name for name in again if again[name] != document.get(name)]
    own |= {name: document[name] for name in lost if name in document}
    if lost:
        own["model"] = {**own["model"], "remove": [*own["model"].get("remove", ()), *lost]}
    return {"model": own["model"], **own}


def _changes(base: Mapping[str, Any], table: Mapping[str, Any], is_whole_case: bool = True) -> Document:
    changes: Document = {}
    for key, value in table.items():
        before = base.get(key)
        if value == before:
            continue
        if _are_tables(value, before, is_whole_case):
            value = _changes(base[key], value, is_whole_case=False)
        elif is_whole_case and _is_entries(value) and _is_entries(before):
            value = list(_changed_entries(base[key], value))
        changes[key] = value
    return changes


def _changed_entries(base: list[Document], entries: list[Document]) -> Iterator[Document]:
    places = _places(base)
    for entry in entries:
        if (place := places.pop(_label(entry), None)) is None:
            yield entry
        elif entry != base[place]:
            key = "name" if "name" in entry else "on"
            yield {key: entry[key], **_changes(base[place], entry, is_whole_case=False)}


def _are_tables(first: Any, second: Any, at_top: bool) -> bool:
    """Not those that are one value, such as a property from a file: the model's unit must not pass to the user's."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return False
    return at_top or {*first, *second}.isdisjoint(PropertyForm.one_of[0])


def _is_entries(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def _label(entry: Document) -> str:
    return repr(entry.get("name", entry.get("on")))


def _places(entries: list[Document]) -> dict[str, int]:
    return {_label(entry): place for place, entry in enumerate(entries) if "name" in entry or "on" in entry}
