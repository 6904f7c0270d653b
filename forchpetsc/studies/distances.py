"""How far apart two solutions are at one time."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..fem.quadrature import lengths
from ..mesh.reference import quadrature
from ..model.fields import Fields, Sample
from ..parallel import collective_errors, look_up, reduced

Distances = dict[str, float]


def quantities(case: Case) -> tuple[str, ...]:
    return ("pressure", "density", "momentum") if case.fluid.physical else ("density", "momentum", "gradient")


def distance(one: Fields, other: Fields) -> Distances:
    """Between fields on the same cells, of any degree: in L^beta for the gradient, and else in L2. Collective."""
    comm, names = one.domain.comm, quantities(one.operator.case)
    powers = np.array([min(one.beta, other.beta) if name == "gradient" else 2.0 for name in names])
    exactness = max(fields.domain.exactness(varying=True) for fields in (one, other))
    theirs: Iterable[list[Array]]
    if all(comm.allgather(_cut_alike(one.domain, other.domain))):
        theirs = (_values(sample, names) for sample in other.samples(exactness))
    else:
        theirs = list(_fetched(other, one.domain, names, exactness))
    sums = np.zeros(len(names))
    with collective_errors(comm):
        for sample, values in zip(one.samples(exactness), theirs, strict=True):
            gaps = [lengths(a - b) for a, b in zip(_values(sample, names), values, strict=True)]
            sums += [sample.quadrature.total(gap**power) for gap, power in zip(gaps, powers.tolist(), strict=True)]
    return dict(zip(names, (reduced(comm, sums) ** (1 / powers)).tolist(), strict=True))


def _values(sample: Sample, names: Iterable[str]) -> list[Array]:
    """Each (components, cells, points)."""
    values = (getattr(sample, name) for name in names)
    return [each if np.ndim(each) == 3 else sample.quadrature.full(each)[None] for each in values]


def _cut_alike(one: Domain, other: Domain) -> bool:
    ours, theirs = ([batch.chunk.block.ids[batch.chunk.rows] for batch in each.rock_batches] for each in (one, other))
    return one is other or (len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs)))


def _fetched(fields: Fields, wanted: Domain, names: tuple[str, ...], exactness: int) -> Iterator[list[Array]]:
    """The values in each part of a domain that other regions, wells or degrees have dealt out differently."""
    widths = [wanted.mesh.axes if name in ("momentum", "gradient") else 1 for name in names]
    for block in wanted.mesh.blocks:
        points = len(quadrature(block.shape, exactness)[1])
        ids, rows = [np.empty(0, np.int64)], [np.empty((0, sum(widths), points))]
        with collective_errors(wanted.comm):
            for sample in fields.samples(exactness):
                if (chunk := sample.batch.chunk).shape == block.shape:
                    ids.append(chunk.block.ids[chunk.rows][chunk.owned])
                    rows.append(np.concatenate(_values(sample, names)).transpose(1, 0, 2)[chunk.owned])
        found = look_up(wanted.comm, np.concatenate(ids), np.concatenate(rows), block.ids)
        for batch in wanted.batches:
            if batch.chunk.block is block:
                yield np.split(found[batch.chunk.rows].transpose(1, 0, 2).copy(), np.cumsum(widths)[:-1])
