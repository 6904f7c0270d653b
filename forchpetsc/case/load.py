"""From a case file or a mapping to a validated Case."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, about, suggestion
from ..physics.problem import Problem
from ..registry import Registry, load_plugins
from . import schema
from .aquifer import resolve_aquifer
from .conditions import Conditions
from .document import anchor_paths, plain, read_document, to_toml, validate
from .exchanges import resolve_exchange
from .faults import resolve_faults
from .fit import resolve_fit
from .fluid import resolve_fluid, resolve_gravity
from .forms import InMemory
from .heads import in_heads, typical_pressure
from .imported import Translation, expand_model, importers_of, merged, own_keys, translate
from .layers import resolve_layers
from .leakage import resolve_leakages
from .materials import resolve_materials
from .method import resolve_momentum
from .parameters import checked, resolve_parameters, with_defaults
from .particles import resolve_particles
from .python_values import from_python
from .reader import Reader
from .resolved import Case
from .run_tables import resolve_checkpoint, resolve_mesh, resolve_output, resolve_time
from .settings import apply_settings, canonical_key, parse_setting
from .surface_water import resolve_surface_water
from .well_operation import Operations
from .well_tables import expand_well_tables

__all__ = ["case_text", "changed", "load_case", "parameter", "to_toml"]


def load_case(
    source: str | Path | Mapping[str, Any],
    settings: Sequence[str] | Mapping[str, Any] = (),
    registry: Registry | None = None,
) -> Case:
    """Read and validate a case, or another simulator's model that an importer knows.

    `settings` are `KEY=VALUE` strings, or a mapping from dotted keys to values, where None removes a key. Relative
    paths count from the case file; those in a mapping or a setting count from the working folder.
    """
    registry = load_plugins() if registry is None else registry
    if isinstance(source, Mapping):
        name, given, path = "case", source, Path("case")
    else:
        name, path = os.fspath(source), Path(os.path.expanduser(source))
        given = {"model": path.name} if importers_of(path, registry) else read_document(path)
    with about(name):
        document = plain(from_python(given, registry))
        expand_model(document)
        anchor_paths(document, lambda: path.absolute().parent)
        expand_well_tables(document)  # so that settings may name their wells
        return _from_own_keys(name, document, _pairs(settings), registry)


def changed(case: Case, settings: Sequence[str] | Mapping[str, Any]) -> Case:
    """The same case with further settings."""
    with about(case.name):
        pairs = _pairs(settings)
        if any(_is_of_model(key) for key, _ in pairs):
            return _from_own_keys(case.name, plain(_own_keys(case)), pairs, case.registry)
        return _with_settings(case.name, plain(case.document), pairs, case.registry, case.translation)


def case_text(case: Case) -> str:
    """A case file that gives this case again. Of a model, it holds only the path and what has been changed."""
    return to_toml(_own_keys(case))


def _own_keys(case: Case) -> Mapping[str, Any]:
    return own_keys(case.translation, case.document, case.registry) if case.translation else case.document


def _pairs(settings: Sequence[str] | Mapping[str, Any]) -> list[tuple[str, Any]]:
    if isinstance(settings, Mapping):
        return list(settings.items())
    return [parse_setting(each) for each in ([settings] if isinstance(settings, str) else settings)]


def _is_of_model(key: str) -> bool:
    return key.partition(".")[0] == "model"


def _from_own_keys(name: str, document: dict[str, Any], pairs: list[tuple[str, Any]], registry: Registry) -> Case:
    """The settings of `model` come first, since they decide what the others change."""
    for key, value in pairs:
        if _is_of_model(key):
            apply_settings(document, {key: value}, registry)
            expand_model(document)
    translation = None
    if "model" in document:
        anchor_paths(document, Path.cwd)
        translation = translate(document["model"], registry)
        document = merged(translation, document, registry)
    return _with_settings(name, document, [pair for pair in pairs if not _is_of_model(pair[0])], registry, translation)


def _with_settings(
    name: str, document: dict[str, Any], pairs: list[tuple[str, Any]], registry: Registry, of: Translation | None
) -> Case:
    for key, value in pairs:
        apply_settings(document, {key: value}, registry)
    anchor_paths(document, Path.cwd)
    case = _resolve(name, document, registry)
    if of is None:
        return case
    case.notices.extend([*of.model.notices, *(of.model.check(document) if of.model.check else ())])
    return replace(case, translation=of)


def parameter(case: Case, key: str) -> tuple[float, str, str]:
    """A scalar's value in SI, its SI unit, and the unit that the case gives it in. Scaled cases have empty units."""
    with about(case.name):
        canonical = canonical_key(case.document, key)
        if canonical in case.scalars:
            return case.scalars[canonical]
        if parts := [each for each in case.scalars if each.startswith(f"{canonical}.")]:
            raise InputError(f"{key}: is not a single number. Choose one of its parts, such as {parts[-1]}.")
        for material in case.materials:
            properties = (material.porosity, *material.permeability, material.compressibility)
            for each in (*properties, *material.parameters.values()):
                own = getattr(each, "key", None)
                if own and canonical in (own, material.key + own):
                    raise InputError(f"{key}: is a field or a formula, not a single number. Give it a value.")
        raise InputError(f"{key}: this case has no such scalar parameter. {suggestion(canonical, case.scalars)}")


def _problem(table: schema.Problem | None, reader: Reader, registry: Registry) -> Problem | None:
    if table is None:
        return None
    if table.name is None and table.exact is None:
        raise InputError("problem: give one of: name, exact.")
    with about("problem.name"):
        kind = registry.problem("exact" if table.name is None else table.name)
    values = _numbers(kind, table, "problem", reader)
    with _about_parameters("problem", values):
        return kind(**values)


def _monitor(table: schema.Monitor, key: str, reader: Reader, registry: Registry) -> tuple[Any, dict[str, Any]]:
    with about(f"{key}.name"):
        kind = registry.find("monitor", table.name)
    # A limit is no parameter of the model, so it has a reader of its own, whose scalars are dropped.
    return kind, _numbers(kind, table, key, Reader(reader.physical))


def _numbers(kind: Any, table: schema.Problem | schema.Monitor, key: str, reader: Reader) -> dict[str, Any]:
    """The parameters of a plugin that takes none that vary in space."""
    given = {name: (raw, f"{key}.{name}") for name, raw in table if raw is not None and name != "name"}

    def number(raw: Any, key: str, _: Any, measure: Any) -> float:
        return reader.number(checked(raw, key, "number"), key, measure)

    values = resolve_parameters(kind, with_defaults(kind, given, key), reader, number)
    with _about_parameters(key, values):
        kind.validate(values)
    return values


@contextmanager
def _about_parameters(key: str, names: Iterable[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{'.' if error.message.startswith(tuple(names)) else ': '}{error.message}") from None


def _resolve(name: str, document: dict[str, Any], registry: Registry) -> Case:
    expand_well_tables(document)
    file = validate(document)
    reader = Reader(physical=file.fluid is not None)
    fluid, gravity = resolve_fluid(file.fluid, reader, registry), resolve_gravity(file.fluid, reader)
    momentum = resolve_momentum(file)
    mesh, time = resolve_mesh(file.mesh, reader, gravity, momentum), resolve_time(file.time, reader)
    if not time.steady and file.initial is None and file.problem is None:
        raise InputError("initial: missing. A transient case needs an [initial] table, or a [problem].")
    conditions = Conditions(reader, fluid, gravity, mesh, time.steady)
    operations = Operations(file, reader, fluid, gravity, time.steady)
    earlier = getattr(file.initial, "from", None)
    case = Case(
        name=name,
        document=document,
        mesh=mesh,
        fluid=fluid,
        gravity=gravity,
        materials=resolve_materials(file, reader, fluid, gravity, registry),
        problem=_problem(file.problem, reader, registry),
        initial=conditions.initial(file.initial),
        earlier=earlier.value if isinstance(earlier, InMemory) else earlier and Path(earlier),
        datum=conditions.datum(file.initial),
        source=conditions.source(file.source),
        boundaries=tuple(conditions.boundary(table, index) for index, table in enumerate(file.boundary)),
        terms=(
            *resolve_leakages(file, reader, fluid, gravity, conditions.state),
            *resolve_surface_water(file, conditions),
            *(resolve_exchange(table, conditions, registry) for table in file.exchange),
        ),
        layers=resolve_layers(file, conditions),
        wells=tuple(conditions.well(table, operations) for table in file.well),
        groups=operations.groups,
        upstream_mobility=file.discretization.mobility == "upstream",
        faults=resolve_faults(file, reader),
        probes=tuple(map(conditions.probe, file.probe)),
        particles=resolve_particles(file, reader),
        monitors=tuple(_monitor(each, f"monitor.{i}", reader, registry) for i, each in enumerate(file.monitor)),
        degree=file.discretization.degree,
        momentum=momentum,
        time=time,
        tolerance=file.solver.tolerance,
        options={option.lstrip("-"): value for option, value in file.solver.options.items()},
        output=resolve_output(file.output, reader, time, registry),
        checkpoint=resolve_checkpoint(file.checkpoint),
        registry=registry,
        scalars=reader.scalars,
        measures=reader.measures,
        notices=reader.notices,
        unitless_fields=reader.unitless_fields,
    )
    case = resolve_aquifer(case, file, conditions)
    case = in_heads(case, fluid.reference_pressure if case.layers else typical_pressure(conditions.heads))
    return case if file.fit is None else replace(case, fit=resolve_fit(file.fit, case, reader.start))
