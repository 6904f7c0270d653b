"""A property of the rock as a vector with a value for each cell, which a study may change cell by cell.

Its cells are those of an array in a case: the cells of the unrefined mesh, or the bricks of a box, inactive ones too.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.fields import CellComponents, FileField, NumpyField
from ..case.forms import InMemory
from ..case.load import changed
from ..case.resolved import Case, Material
from ..case.settings import canonical_key
from ..case.values import CellQuery, Constant, Derived, Property, RockFormula
from ..domain.domain import Domain
from ..domain.inactive import cell_query
from ..domain.rock import Rock
from ..errors import InputError, about, suggestion
from ..fem.quadrature import Chunk
from ..parallel import Route, collective_errors, positions

Change = Callable[[Array, Array], Array]  # from values, and the numbers of their cells, to other values
_STORING = ("porosity", "compressibility", "specific_storage", "specific_yield")
_NAMES = ("permeability", "conductivity", *_STORING)


class _Given:
    """The case's own values. A file is read only once for the same cells."""

    def __init__(self, wanted: Property) -> None:
        self.wanted, self._ids, self._values = wanted, np.empty(0, int), np.empty(0)
        self.is_by_cell = not (wanted.pointwise or isinstance(wanted, RockFormula))

    def on(self, cells: CellQuery) -> Array:
        if not self.is_by_cell:
            return np.broadcast_to(self.wanted.on(cells), cells.points.shape[1:])
        if self.wanted.constant is not None:
            return np.full(len(cells.ids), self.wanted.constant)
        rows = np.searchsorted(self._ids, cells.ids)
        if np.array_equal(np.append(self._ids, -1)[rows], cells.ids):
            return self._values[rows]
        values = self.wanted.on(cells)
        if len(cells.ids) > len(self._ids):
            self._ids, firsts = np.unique(cells.ids, return_index=True)
            self._values = values[firsts]
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class _Changed(FileField):
    """As in any file's field, its zeros may close a cell."""

    given: _Given = field(repr=False)
    change: Change = field(repr=False)
    on_demand: bool

    @property
    def pointwise(self) -> bool:
        return self.on_demand or not self.given.is_by_cell

    def on(self, cells: CellQuery) -> Array:
        values = self.given.on(cells)
        values = values[:, None] if self.pointwise and values.ndim == 1 else values
        return self.change(values, cells.ids[:, None] if self.pointwise else cells.ids)


class CellProperty:
    """One key of the case. Only `measured` communicates.

    Attributes:
        name: The key's word, such as "porosity" or "beta".
        parts: Its own key, or one for each axis if the case gives a list.
        factor: What the rock holds for a unit of the key in SI. A conductivity is held as a permeability.
    """

    _factors: Callable[[Array], Array] | None = None

    def __init__(self, case: Case, key: str, label: str) -> None:
        """`label` names the argument or the key that asked for it."""
        with about(label):
            self.key = canonical_key(case.document, key)
            known = {each.key: each for material in case.materials for each in _properties(material)}
            words = self.key.split(".")
            self.name = next(word for word in reversed(words) if not word.isdecimal())
            self.is_of_law = "law" in words
            self.stores = self.name in _STORING and not self.is_of_law
            self.parts = [each for each in known if each.startswith(f"{self.key}.")] or [self.key]
            if self.parts[0] not in known or not (self.is_of_law or self.name in _NAMES):
                usable = [each for each in known if each.startswith("law.") or set(each.split(".")) & set(_NAMES)]
                raise InputError(
                    f"{key!r} has no gradient, since it is no property of this case's cells. {suggestion(key, usable)}"
                )
        # An array in its place keeps what follows from it, such as a formula of the porosity, from becoming a number.
        blank = {"file": InMemory(np.ones(1), "a field")}
        settings: dict[str, Any] = dict.fromkeys(self.parts, blank)
        blanked = changed(case, settings)
        self._materials = blanked.materials
        self._blanks = {each.key: each for m in self._materials for each in _properties(m) if each.key in self.parts}
        blank_field = self._blanks[self.parts[0]]
        assert isinstance(blank_field, NumpyField)
        self.factor = blank_field.factor
        self._given = {
            key: _Given(Constant(key, case.scalars[key][0] * self.factor) if key in case.scalars else known[key])
            for key in self.parts
        }
        self.unit = {"permeability": "m^2", "conductivity": "m/s"}.get(self.name) or blanked.unitless_fields.get(
            self.parts[0], "1"
        )

    @property
    def array_shape(self) -> tuple[int, ...] | None:
        """That of the array that a program gave."""
        wanted = self._given[self.parts[0]].wanted
        return wanted.values.shape if isinstance(wanted, NumpyField) and wanted.values is not None else None

    def _require_scalars(self, data: Mapping[str, Array]) -> None:
        """Given the mesh's cell data."""
        for wanted in (each.wanted for each in self._given.values()):
            if isinstance(wanted, CellComponents) and len(wanted.split(data)) > 1:
                raise InputError(f"{self.key}: vectors and tensors have no gradient. Give a field for each axis.")

    def times(self, factors: Callable[[Array], Array]) -> "CellProperty":
        """The same, whose values are the case's times these factors of the cells' numbers."""
        other = copy(self)
        other._factors = factors
        return other

    def measured(self, case: Case, domain: Domain, cells: "CellVectors") -> tuple[Array, bool]:
        """Ask for the rock as the terms do, and see what is read. Collective.

        Returns this rank's share of the values of each of the `parts`, with NaN in cells that do not use it, and
        whether the law reads any.
        """
        seen: dict[str, list[tuple[Array, Array]]] = {key: [] for key in self.parts}

        def note(key: str, values: Array, numbers: Array) -> Array:
            seen[key].append((numbers[:, 0], values.mean(axis=1)))
            return values

        case = self._swapped(case, {key: partial(note, key) for key in self.parts}, on_demand=True)
        pairs = list(zip(domain.batches, domain.quadratures, strict=True))
        with collective_errors(domain.comm), np.errstate(all="ignore"):
            self._require_scalars(domain.mesh.blocks[0].data)
            rock = Rock(case, domain)
            for batch, quadrature in pairs:
                rock.resistance(batch, quadrature)
            conducts = any(seen.values())
            for batch, quadrature in pairs if self.stores else ():
                material = case.materials[batch.material]
                for each in filter(None, (material.porosity, material.compressibility, material.specific_yield)):
                    rock.checked(each, quadrature)
        found = []
        for pieces in seen.values():
            numbers, values = zip((np.empty(0, np.int64), np.empty(0)), *pieces, strict=True)
            found.append(cells.means(np.concatenate(numbers), np.concatenate(values)) / self.factor)
        return np.array(found), bool(domain.comm.allreduce(int(conducts)))

    def changed(self, case: Case, change: Change, on_demand: bool = False) -> Case:
        """If `on_demand`, `change` is asked for the cells that a term needs as it needs them, and not once for all."""
        return self._swapped(case, dict.fromkeys(self.parts, change), on_demand)

    def _swapped(self, case: Case, changes: Mapping[str, Change], on_demand: bool) -> Case:
        def both(change: Change, values: Array, numbers: Array) -> Array:
            return change(values * self._factors(numbers) if self._factors else values, numbers)

        new = {
            key: _Changed(key, Path(key), 1.0, given=given, change=partial(both, changes[key]), on_demand=on_demand)
            for key, given in self._given.items()
        }

        def swapped(node: Any) -> Any:
            if isinstance(node, NumpyField) and node.key in new:
                return new[node.key]
            if isinstance(node, Derived):
                return replace(node, inputs=swapped(node.inputs))
            if isinstance(node, Mapping):
                return {name: swapped(each) for name, each in node.items()}
            return tuple(map(swapped, node)) if type(node) is tuple else node

        # The other attributes stay the very objects that they were, since terms compare them by identity.
        materials = [
            replace(own, **{name: swapped(getattr(blanked, name)) for name in _holding(blanked, self.parts)})
            for own, blanked in zip(case.materials, self._materials, strict=True)
        ]
        return replace(case, materials=tuple(materials))


def _within(node: Any) -> Iterator[Property]:
    """Each property comes before its inputs."""
    if isinstance(node, Property):
        yield node
        node = node.inputs if isinstance(node, Derived) else ()
    for each in node.values() if isinstance(node, Mapping) else node if isinstance(node, tuple) else ():
        yield from _within(each)


def _properties(material: Material) -> Iterator[Property]:
    return _within(tuple(vars(material).values()))


def _holding(material: Material, keys: list[str]) -> list[str]:
    names = (each.name for each in fields(material))
    return [name for name in names if any(each.key in keys for each in _within(getattr(material, name)))]


class CellVectors:
    """Vectors by cell, of which each rank holds one run of numbers, its `share`. Everything is collective.

    Attributes:
        local: The numbers of the cells that this rank's part of the mesh lies in, in rising order.
        shape: That of an array of all the values.
    """

    def __init__(self, domain: Domain) -> None:
        self._mesh, self.comm = domain.mesh, domain.comm
        chunks = [batch.chunk for batch in domain.batches]
        self.of_batches = np.concatenate([np.empty(0, np.int64), *map(self.numbers, chunks)])
        in_blocks = [self._query(block, slice(None)) for block in domain.space.blocks]
        self.local = np.unique(np.concatenate([each.ids for each in in_blocks]))
        self.total, box = in_blocks[0].total, in_blocks[0].box or in_blocks[0].grid
        self.shape = box[::-1] if box else (self.total,)
        self._starts = np.arange(self.comm.size + 1) * self.total // self.comm.size
        self.share = slice(*self._starts[self.comm.rank : self.comm.rank + 2].tolist())
        self.size = self.share.stop - self.share.start

    def _query(self, block: Any, rows: Array | slice) -> CellQuery:
        """A fracture's cell has the values of the rock beside it."""
        data = {name: values[rows] for name, values in block.data.items()}
        return cell_query(self._mesh, getattr(block, "host_ids", block.ids)[rows], data)

    def numbers(self, chunk: Chunk) -> Array:
        """It does not communicate."""
        return self._query(chunk.block, chunk.rows).ids

    def distinct(self, numbers: Array) -> tuple[Array, Array]:
        """Distinct numbers, and the place of each of these among them, without a long sort. It does not communicate."""
        known = np.append(self.local, np.unique(numbers[positions(self.local, numbers) < 0]))
        return known, positions(known, numbers)

    def _route(self, numbers: Array) -> Route:
        return Route(self.comm, np.searchsorted(self._starts, numbers, side="right") - 1)

    def sums(self, numbers: Array, values: Array) -> Array:
        """This rank's share of the sums, by cell, of all ranks' values."""
        if self.comm.size > 1:
            known, places = self.distinct(numbers)
            route = self._route(known)
            numbers, values = route.send(known), route.send(np.bincount(places, values, len(known)) * 1.0)
        return np.bincount(numbers - self.share.start, values, self.size) * 1.0

    def means(self, numbers: Array, values: Array, missing: float = np.nan) -> Array:
        counts = self.sums(numbers, np.ones(len(numbers)))
        return np.divide(self.sums(numbers, values), counts, out=np.full(self.size, missing), where=counts > 0)

    def at(self, numbers: Array, share: Array) -> Array:
        """The values of any cells, from each rank's share."""
        route = self._route(numbers)
        return route.answer(share[route.send(numbers) - self.share.start])

    def whole(self, share: Array) -> Array:
        """On every rank."""
        values = np.empty(self.total)
        self.comm.Allgatherv(np.ascontiguousarray(share), [values, np.diff(self._starts)])
        return values.reshape(self.shape)
