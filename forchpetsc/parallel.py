"""Collective helpers: agreeing on failures, and moving rows of arrays between ranks."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .arrays import Array
from .errors import ForchpetscError, describe, exit_status, unwanted_exit

Comm = MPI.Intracomm
T = TypeVar("T")

_PATIENCE = 4.0  # seconds
_DENSE = 2  # places for each integer, up to which a table of them all is cheaper than sorting


def raise_together(comm: Comm, error: Exception | None) -> None:
    """Raise on every rank if any has an error; the lowest such rank's wins. Collective."""
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN) if comm.size > 1 else error is None
    if first == comm.size:
        return
    mine = error if comm.rank == first else None
    shared = comm.bcast(_portable(mine, first) if mine is not None and comm.size > 1 else None, first)
    raise shared if mine is None else mine


def _portable(error: Exception, rank: int) -> Exception:
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, ForchpetscError) and not hasattr(copy, "__notes__"):
        copy.add_note(f"Raised on rank {rank}, in:\n{''.join(traceback.format_tb(error.__traceback__)[-3:])}")
    return copy


@contextmanager
def failing_together(comm: Comm) -> Iterator[None]:
    """An error that every rank meets is raised. One that the others do not soon meet too ends the whole job."""
    if comm.size == 1:
        yield
        return
    aside = comm.Dup()  # the other ranks may be waiting in `comm`
    try:
        yield
    except (Exception, SystemExit) as error:
        _meet_or_abort(aside, error)
        raise
    finally:
        aside.Free()


@contextmanager
def watched(comm: Comm) -> Iterator[None]:
    """Like `collective_errors`, for a plugin, which may communicate. If that leaves ranks waiting, the job ends."""
    if comm.size == 1:
        with _without_exit():
            yield
        return
    aside = Comm(comm.Dup())
    try:
        with _without_exit():
            yield
    except Exception as error:
        _meet_or_abort(aside, error)
        raise_together(aside, error)
    else:
        aside.Ibarrier().Wait()
        raise_together(aside, None)
    finally:
        aside.Free()


@contextmanager
def _without_exit() -> Iterator[None]:
    try:
        yield
    except SystemExit as request:
        raise unwanted_exit(request) from None


def _meet_or_abort(comm: MPI.Comm, error: BaseException) -> None:
    # Later ranks wait longer, so that one message is usually all that is printed.
    meeting, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE + min(comm.rank, 10) / 2
    while not meeting.Test():
        if time.monotonic() > deadline:
            print(f"forchpetsc: error on rank {comm.rank}: {describe(error)}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # for the launcher to pass the message on
            MPI.COMM_WORLD.Abort(exit_status(error))
        time.sleep(0.002)


@contextmanager
def collective_errors(comm: Comm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. The block itself must not communicate."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    except SystemExit as request:
        error = unwanted_exit(request)
    raise_together(comm, error)


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and share its result, or its failure."""
    with collective_errors(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def reduced(comm: Comm, values: Array | list[Any], op: MPI.Op = MPI.SUM) -> Array:
    """Several numbers reduced over the ranks in one message."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def offset_and_total(comm: Comm, count: int) -> tuple[int, int]:
    """Where this rank's `count` items start when all ranks' stand in a row, and how many those are."""
    counts = comm.allgather(int(count))
    return sum(counts[: comm.rank]), sum(counts)


class Route:
    """Sends row i of an array to rank `destinations[i]`, and carries answers back. Collective."""

    def __init__(self, comm: Comm, destinations: Array) -> None:
        self._comm = comm
        self._order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: Array) -> Array:
        return self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: Array) -> Array:
        """Return one row for each that arrived; the asker gets them in the order it asked."""
        arrived = self._exchange(np.ascontiguousarray(rows), self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return rows
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows.reshape(-1), sent * width], [arrived.reshape(-1), received * width])
        return arrived


def positions(known: Array, wanted: Array) -> Array:
    """The index in `known` of each `wanted` integer, or -1."""
    if not len(known):
        return np.full(np.shape(wanted), -1)
    lowest, highest = int(known.min()), int(known.max())
    if highest - lowest < _DENSE * (len(known) + np.size(wanted)):
        table = np.full(highest - lowest + 3, -1)  # with a place at each end for those out of range
        table[known[::-1] - (lowest - 1)] = np.arange(len(known))[::-1]
        return table.take(np.subtract(wanted, lowest - 1, dtype=np.int64), mode="clip")
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def home_ranks(comm: Comm, keys: Array) -> Array:
    """A rank for each integer key, spread evenly: by a multiplicative hash, since keys often come in strides."""
    return ((keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)).astype(np.int64) % comm.size


def look_up(comm: Comm, keys: Array, values: Array, wanted: Array, missing: float = -1) -> Array:
    """The values of the `wanted` keys, whichever ranks hold them. No rank sees the whole table. Collective."""
    filing, asking = Route(comm, home_ranks(comm, keys)), Route(comm, home_ranks(comm, wanted))
    filed = np.concatenate([filing.send(values), np.full((1, *values.shape[1:]), missing, values.dtype)])
    return asking.answer(filed[positions(filing.send(keys), asking.send(wanted))])
