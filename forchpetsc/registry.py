"""The one place that loads plugins. A broken installed plugin is noted, and stops only the runs that need it."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pluggy

from . import hookspecs
from .errors import InputError, suggestion
from .io.importer import Importer
from .io.results.monitor import Monitor
from .io.results.snapshot import Writer
from .mesh.readers.base import MeshReader
from .physics.exchange import Exchange
from .physics.fluid_model import FluidModel
from .physics.law import Law
from .physics.parameters import Parameter
from .physics.problem import Problem


class Kind(NamedTuple):
    """A kind of plugin. Its classes derive from `base`, and define at least one of the `essentials`."""

    base: type
    essentials: tuple[str, ...]


# A kind such as "mesh reader" has the hook `forchpetsc_mesh_readers`, which hookspecs.py must declare.
KINDS = {
    "law": Kind(Law, ("g",)),
    "fluid": Kind(FluidModel, ("density_at", "equation_of_state")),
    "exchange": Kind(Exchange, ("flux",)),
    "problem": Kind(Problem, ("exact", "density")),
    "writer": Kind(Writer, ("write",)),
    "monitor": Kind(Monitor, ("observe",)),
    "mesh reader": Kind(MeshReader, ("read",)),
    "importer": Kind(Importer, ("read",)),
}
_HOOKS = {f"forchpetsc_{kind.replace(' ', '_')}s": kind for kind in KINDS}


class Entry(NamedTuple):
    """A registered class. `origin` is a distribution and its version, or a file."""

    kind: str
    name: str
    cls: type
    origin: str


@dataclass
class Registry:
    """The plugin classes at hand, and a message for each fault found in loading them."""

    entries: list[Entry] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def law(self, name: str) -> type[Law]:
        return self.find("law", name)

    def problem(self, name: str) -> type[Problem]:
        return self.find("problem", name)

    def writer(self, name: str) -> type[Writer]:
        return self.find("writer", name)

    def mesh_readers(self) -> list[type[MeshReader]]:
        return [entry.cls for entry in self.of_kind("mesh reader")]

    def describe(self) -> str:
        """Every entry with its parameters and origin, and then the faults."""
        sections = []
        for kind in KINDS:
            lines = [f"{kind.capitalize()}s"]
            for entry in self.of_kind(kind):
                lines.append(f"  {entry.name}  ({entry.origin})")
                lines += [f"      {line}" for line in inspect.cleandoc(entry.cls.__doc__ or "").splitlines()[:1]]
                if issubclass(entry.cls, MeshReader | Importer):
                    lines.append(f"      {', '.join(entry.cls.suffixes)}")
                lines += [f"      {_describe(*item)}" for item in getattr(entry.cls, "parameters", {}).items()]
            sections.append(lines)
        if self.faults:
            sections.append(["Faults", *(f"  {fault}" for fault in self.faults)])
        return "\n\n".join("\n".join(lines) for lines in sections)

    def of_kind(self, kind: str) -> list[Entry]:
        """Sorted by name."""
        return sorted((entry for entry in self.entries if entry.kind == kind), key=lambda entry: entry.name)

    def _named(self, kind: str, name: str) -> list[Entry]:
        return [entry for entry in self.of_kind(kind) if entry.name == name]

    def find(self, kind: str, name: str) -> Any:
        """The class of that kind and name. Raises InputError unless there is exactly one."""
        found = self._named(kind, name)
        if len(found) > 1:
            raise InputError(_clash(found))
        if not found:
            known = {entry.name for entry in self.of_kind(kind)}
            faults = "".join(f"\nIt may belong to a plugin with a fault. {fault}" for fault in self.faults)
            raise InputError(f"there is no {kind} called {name!r}. {suggestion(name, known)}{faults}")
        return found[0].cls


def load_plugins(plugins: Iterable[str | Path | type] = ()) -> Registry:
    """Load the installed plugins, and then these: Python files, or subclasses of a plugin base such as Law.

    A fault in one of those given raises InputError.
    """
    registry, given = Registry(), [plugins] if isinstance(plugins, str | Path) else list(plugins)
    for origin, point in _entry_points():
        faults = _load(registry, point.load, origin)
        registry.faults += [f"The plugin {point.value} of {origin} {fault}" for fault in faults]
    for cls in dict.fromkeys(each for each in given if isinstance(each, type)):
        kind = next((kind for kind in KINDS if issubclass(cls, KINDS[kind].base)), "law")
        if flaw := _flaw(kind, cls):
            raise InputError(f"the plugin class {cls.__name__} {flaw}.")
        if all(entry.cls is not cls for entry in registry.entries):
            registry.entries.append(Entry(kind, getattr(cls, "name", ""), cls, cls.__module__))
    for path in dict.fromkeys(Path(each).resolve() for each in given if not isinstance(each, type)):
        if not path.is_file():
            raise InputError(f"{path}: there is no such plugin file.")
        if faults := _load(registry, partial(_run_file, path), str(path)):
            raise InputError("\n".join(f"{path}: the plugin {fault}" for fault in faults))
    for kind, name in dict.fromkeys((entry.kind, entry.name) for entry in registry.entries):
        if len(found := registry._named(kind, name)) > 1:
            registry.faults.append(_clash(found))
    return registry


def _entry_points() -> list[tuple[str, metadata.EntryPoint]]:
    return _scan(tuple(sys.path))


@cache
def _scan(search_path: tuple[str, ...]) -> list[tuple[str, metadata.EntryPoint]]:
    """Reads every installed distribution, so it is done once for a search path. Sorted, so that ranks agree."""
    points = metadata.entry_points(group="forchpetsc")
    origins = {dist: f"{dist.name} {dist.version}" for dist in {point.dist for point in points} if dist}
    found = [(origins[point.dist] if point.dist else point.module, point) for point in points]
    return sorted(found, key=lambda pair: (pair[0], pair[1].name))


def _run_file(path: Path) -> ModuleType:
    module = ModuleType(f"forchpetsc_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _load(registry: Registry, importer: Callable[[], Any], origin: str) -> list[str]:
    """Add what one plugin offers. Returns its faults, each worded to follow the plugin's name."""
    try:
        plugin = importer()
    except (Exception, SystemExit) as error:
        return [f"failed to import: {_cause(error)}"]
    version = getattr(plugin, "FORCHPETSC_API", hookspecs.HOOK_API_VERSION)
    if not isinstance(version, int):
        return [f"sets FORCHPETSC_API to {version!r}, which must be a whole number."]
    if version > hookspecs.HOOK_API_VERSION:
        return [f"needs hook API {version}, but this forchpetsc has {hookspecs.HOOK_API_VERSION}. Upgrade forchpetsc."]

    try:
        manager = (_module_manager if isinstance(plugin, ModuleType) else _manager)(plugin)
    except pluggy.PluginValidationError as error:
        return [f"has a malformed hook; hooks take no arguments. {' '.join(str(error).split())}"]
    marked = sorted(caller.name for caller in manager.get_hookcallers(plugin) or ())
    faults = [f"has an unknown hook {name!r}. {suggestion(name, _HOOKS)}" for name in marked if name not in _HOOKS]
    for hook, kind in _HOOKS.items():
        if hook not in marked and hasattr(plugin, hook):
            faults.append(f"has {hook} without the decorator @hookimpl.")
        try:
            answers = getattr(manager.hook, hook)()
        except (Exception, SystemExit) as error:
            faults.append(f"failed in {hook}: {_cause(error)}")
            continue
        if hook in marked and not (answers and all(isinstance(answer, list | tuple) for answer in answers)):
            faults.append(f"must return a list of classes from {hook}.")
            continue
        for cls in (cls for answer in answers for cls in answer):
            if flaw := _flaw(kind, cls):
                faults.append(f"returns {getattr(cls, '__name__', repr(cls))} from {hook}, which {flaw}.")
            elif all(entry.cls is not cls for entry in registry.entries):
                registry.entries.append(Entry(kind, cls.name, cls, origin))
    if not marked and not faults:
        faults.append(f"has no hook. Mark one of {', '.join(_HOOKS)} with @hookimpl.")
    return faults


def _manager(plugin: Any) -> pluggy.PluginManager:
    """One for each plugin, so that a fault stays with its owner."""
    manager = pluggy.PluginManager("forchpetsc")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    return manager


# Searching the modules for hooks would be a good part of each small run in a program's loop.
_module_manager = lru_cache(maxsize=64)(_manager)


def _flaw(kind: str, cls: Any) -> str | None:
    base, essentials = KINDS[kind]
    if not (isinstance(cls, type) and issubclass(cls, base)):
        return f"is not a subclass of forchpetsc.{base.__name__}"
    if not isinstance(name := getattr(cls, "name", None), str) or not name:
        return "has no `name`"
    if issubclass(cls, MeshReader | Importer) and isinstance(cls.suffixes, str):
        return f"has a string for `suffixes`. Give a tuple, such as {(cls.suffixes,)!r}"
    if all(getattr(cls, member, None) is getattr(base, member, None) for member in essentials):
        return f"does not define {' or '.join(f'`{member}`' for member in essentials)}"
    return None


def _cause(error: BaseException) -> str:
    """The error, and the line of the plugin's own module that it came from."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    own = [frame for frame in frames if frame.name == "<module>" or frame.name in _HOOKS]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _clash(entries: list[Entry]) -> str:
    origins = " and by ".join(entry.origin for entry in entries)
    return f"The {entries[0].kind} {entries[0].name!r} is defined by {origins}. Rename or remove one of them."


def _describe(name: str, parameter: Parameter) -> str:
    notes = ["a list"] if parameter.is_list else []
    if isinstance(parameter.unit, str) and parameter.unit:
        notes.append(parameter.unit)
    if not parameter.required:
        notes.append(f"default {parameter.default!r}")
    if parameter.correlations:
        notes.append(f"correlations: {', '.join(parameter.correlations)}")
    return f"{name}: {parameter.description}" + (f" [{'; '.join(notes)}]" if notes else "")
