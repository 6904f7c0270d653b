import gzip
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forchpetsc.case import text
from forchpetsc.case.fields import KeywordField
from forchpetsc.case.values import CellQuery
from forchpetsc.errors import InputError

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("keywords") / "rock.inc"

    def read(content, total, box=None, ids=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        ids = np.arange(total) if ids is None else np.array(ids, dtype=np.int64)
        cells = CellQuery(np.zeros((3, len(ids))), ids, total, box)
        return KeywordField("key", path, 1.0, "PERMX").on(cells).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        "PERMX\n1 2 2 0.004\n/\n",
        "permx 1 2*2 4D-3/ in mD",
        "-- PERMX in m/s\r\nPORO\r\n4*0.2 /\r\nPERMXY\r\n9 /\r\nPERMX -- é\r\n1 -- 7 / 8\r\n2*2\t.004 /\r\n",
        "PERMX\n1 2 2 0.004 /\nCOPY\n PERMX PERMY /\n/\n",
        gzip.compress("PERMX\n1 2 2 0.004 /".encode("utf-16"), mtime=0),
    ],
)
def test_forms(read, content):
    assert read(content, 4) == [1, 2, 2, 0.004]


def test_the_top_layer_comes_first(read):
    content = "PERMX\n1 2 3 4 5 6 7 8 /"
    assert read(content, 8, (2, 2, 2)) == [5, 6, 7, 8, 1, 2, 3, 4]
    assert read(content, 8, (2, 4)) == [7, 8, 5, 6, 3, 4, 1, 2]
    assert read(content, 8, (8,), ids=[7, 0]) == [8, 1]
    assert read(content, 8, (2, 4), ids=[]) == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("PERMX\n2000*1 /", "2000 values.* 4 cells"),
        ("PERMX\n999999999999*1 /", "999999999999 values"),
        ("PERMY\n4*1 /", "Did you mean 'PERMY'"),
        ("PERMX\n1 2 3 4", "cut short"),
        ("PERMX\n1 2\n3,5 4 /", "line 3: '3,5'"),
        ("PERMX\n1 3* /", r"line 2: '3\*'"),
        ("PERMX\n1 2 3 nan /", "'nan'"),
        ("PERMX\n1 2 3 4\nPERMY\n4*1 /", "line 3: 'PERMY'"),
        ("PERMX\n4*1 /\nMULTIPLY\n 'PERMX' 2 /\n/", "line 4: .*edited"),
        ("PERMX\n4*1 /\nPERMX\n4*2 /", "line 3: .*again"),
    ],
)
def test_refusals(read, content, words):
    with pytest.raises(InputError, match=f"^key: .*rock.inc.*{words}"):
        read(content, 4)


@seeded
@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.floats(-1e30, 1e30), st.sampled_from([" ", "\n", " -- 1 /\n"])), min_size=1
    ),
    st.integers(1, 60),
)
def test_what_is_written_is_read_in_blocks_of_any_size(read, runs, block):
    content = "PERMX\n" + "".join(f"{f'{n}*' * (n > 1)}{value!r}{gap}" for n, value, gap in runs) + "/"
    values = [value for n, value, _ in runs for _ in range(n)]
    with mock.patch.object(text, "BLOCK", block):
        assert read(content, len(values), ids=range(len(values))[::-2]) == values[::-2]


@seeded
@given(st.text("0129*.-+eD/ \n,é", max_size=16))
def test_anything_gives_numbers_or_a_refusal(read, body):
    try:
        values = read(f"PERMX\n{body} /", 2)
    except InputError as error:
        assert str(error).startswith("key: ")
    else:
        assert np.isfinite(values).all()
