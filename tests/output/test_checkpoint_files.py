import h5py
import numpy as np
import pytest

from forchpetsc.errors import InputError
from forchpetsc.io.results.checkpoints import load_checkpoint, save_checkpoint
from forchpetsc.io.results.hashing import row_hashes
from forchpetsc.parallel import on_root

pytestmark = pytest.mark.parallel

IDS = np.random.default_rng(0).permutation(40) * (2**40 + 6)
IDENTITY = {"mesh": "40 nodes", "law.beta": "1e8"}


def values(ids, step):
    return np.column_stack([np.sqrt(ids + step), np.full(len(ids), -1.0)])


def save(comm, folder, *steps):
    ids = IDS[comm.rank :: comm.size]
    for step in steps:
        state = {"time": np.float32(0.5) * step, "wells": {"é": np.array([1 / 3, np.inf])}}
        save_checkpoint(comm, folder, step, ids, values(ids, step), state, IDENTITY)


def path_of(folder, step):
    return folder / "checkpoints" / f"step-{step:08d}.h5"


def names(folder):
    return sorted(path.name for path in folder.glob("checkpoints/*"))


def test_no_checkpoint_is_none(comm, folder):
    assert load_checkpoint(comm, folder, IDS, IDENTITY) is None


@pytest.mark.parametrize("saved_alone", [False, True])
def test_values_come_back_exactly_on_any_partition(comm, folder, saved_alone):
    if saved_alone:
        alone = comm.Split(comm.rank)
        on_root(comm, lambda: save(alone, folder, 2, 4, 6))
        alone.Free()
    else:
        save(comm, folder, 2, 4, 6)
    assert names(folder) == ["step-00000004.h5", "step-00000006.h5"]
    wanted = IDS[::-1][: [25, 0, 40][comm.rank % 3]]
    loaded = load_checkpoint(comm, folder, wanted, IDENTITY)
    assert np.array_equal(loaded.values, values(wanted, 6))
    assert (loaded.step, loaded.notices) == (6, ())
    assert loaded.state == {"time": 3.0, "wells": {"é": [1 / 3, np.inf]}}


def test_the_checksum_of_stored_files_stays_the_same():
    # SplitMix64's first output from the seed 0.
    assert row_hashes([np.zeros(1, np.int64)])[0] == 0xE220A8397B1DCDAF


def test_damage_anywhere_is_noticed_or_harmless(comm, folder):
    save(comm, folder, 1, 2)
    sound = path_of(folder, 2).read_bytes()
    damaged = [b"", sound[:100], sound[:-1], sound[:-64] + bytes(64)]
    damaged += [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :] for at in range(0, len(sound), 41)]
    noticed = 0
    for content in damaged:
        comm.barrier()
        on_root(comm, lambda content=content: path_of(folder, 2).write_bytes(content))
        loaded = load_checkpoint(comm, folder, IDS, IDENTITY)
        assert np.array_equal(loaded.values, values(IDS, loaded.step))
        assert loaded.state["time"] == loaded.step / 2
        assert ["step-00000002.h5 is damaged" in notice for notice in loaded.notices] == [True] * (2 - loaded.step)
        noticed += loaded.step == 1
    assert noticed > len(damaged) / 2  # the rest of the file is padding


def test_a_damaged_checkpoint_does_not_push_out_a_sound_one(comm, folder):
    save(comm, folder, 1, 2)
    on_root(comm, lambda: path_of(folder, 2).write_bytes(b"?"))
    load_checkpoint(comm, folder, IDS, IDENTITY)
    save(comm, folder, 3)
    assert names(folder) == ["step-00000001.h5", "step-00000002.h5.damaged", "step-00000003.h5"]


def test_all_damaged_is_refused(comm, folder):
    save(comm, folder, 1, 2)
    on_root(comm, lambda: [path_of(folder, step).write_bytes(b"?") for step in (1, 2)])
    for _ in range(2):
        with pytest.raises(InputError, match=r"Every checkpoint.*00002.*00001"):
            load_checkpoint(comm, folder, IDS, IDENTITY)


def test_another_model_is_refused_by_name(comm, folder):
    save(comm, folder, 1)
    with pytest.raises(InputError, match="beta was 1e8 and is now 2e8; degree was not set and is now 2") as caught:
        load_checkpoint(comm, folder, IDS, IDENTITY | {"law.beta": "2e8", "degree": "2"})
    assert "40 nodes" not in str(caught.value)
    with pytest.raises(InputError, match="lacks 1 of"):
        load_checkpoint(comm, folder, np.array([5]) if comm.rank == comm.size - 1 else IDS, IDENTITY)


def test_a_newer_format_is_refused_and_kept(comm, folder):
    def advance():
        with path_of(folder, 2).open("r+b") as stream, h5py.File(stream, "r+") as file:
            file.attrs["format"] = 3

    save(comm, folder, 1, 2)
    on_root(comm, advance)
    with pytest.raises(InputError, match=r"has format 3.*newer"):
        load_checkpoint(comm, folder, IDS, IDENTITY)
    assert path_of(folder, 2).exists()
