import gzip
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forchpetsc.case.fields import KeywordField
from forchpetsc.case.values import CellQuery
from forchpetsc.errors import InputError
from forchpetsc.io import text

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


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ("PERMX\n5, 6,7 ,8 /", [5, 6, 7, 8]),
        ("Field 7, as exported\nPERMX   after tuning\n4*5 /\nADD =====\nPERMX 1 /\n/", [6, 6, 6, 6]),
        ("PERMX\n2* 7 1* /", [1, 2, 7, 4]),
        ("multiply -- all\n 'PERMX   ', 0.5 / halve it\n/", [0.5, 1, 1.5, 2]),
        ("EQUALS\n PERMY 9 /\n/\nADD\n PERMY 1 2 2 /\n/\nCOPY\n PERMY PERMX 4* 2 2 /\n/", [1, 2, 9, 10]),
        ("EQUALS\n PORO 1 1 1 1 1 2 2 /\n PERMX 7 /\n/\nADD\n PERMX 1 /\n/", [2, 3, 8, 5]),
        ("BOX\n2 2 1 1 1 2 /\nPERMX\n7 8 /\nADD\nPERMX 1 /\n/\nENDBOX\nMINVALUE\nPERMX 2 /\n/", [2, 8, 3, 9]),
        ("SKIP\nPERMX\n4*9 /\nENDSKIP\nMAXVALUE\n PERMX 3 /\n/\nEND\nPERMX\n4*9 /", [1, 2, 3, 3]),
        ("MULTNUM\n1 2 2 1 /\nMULTIREG\n PERMX 10 2 M /\n/", [1, 20, 30, 4]),
        ("CARFIN\nL 1 1 1 1 1 1 2 2 1 /\nPERMX\n4*9 /\nENDFIN\nRPTGRID\nPERMX\n/", [1, 2, 3, 4]),
        ("COPY\n PERMX PERMTHT /\n/\nADD\n PERMY 1 /\n/\nCOPY\n PERMY PERMR /\n/", [2, 3, 4, 5]),
        ("PORO\n4*3 /\nOPERATE\n PERMX 1 1 1 1 1 2 POLY PORO 2 2 /\n PERMX 6* MULTA PERMX 2 1 /\n/", [39, 2, 43, 4]),
        ("OPERNUM\n1 2 2 1 /\nOPERATER\n PERMX 2 MAXLIM PERMX 2.5 /\n/", [1, 2, 2.5, 4]),
        ("MULTIPLY\n TRANX 2 /\n/\nPORO\n1 /", [1, 2, 3, 4]),
    ],
)
def test_edits(read, edits, expected):
    assert read(f"PERMX\n1 2 3 4 /\n{edits}", 4, (2, 1, 2), ids=[2, 3, 0, 1]) == expected


def test_includes_count_from_the_main_file(tmp_path):
    (tmp_path / "inc").mkdir()
    (tmp_path / "main.data").write_text("PATHS\n 'I' 'inc' /\n/\nGRID\nINCLUDE\n '$I\\A.INC' /\nADD\nPERMX 1 /\n/")
    (tmp_path / "inc" / "a.inc").write_text("INCLUDE\n inc/b.inc /\nMULTIPLY\nPERMX 2 /\n/")
    (tmp_path / "inc" / "b.inc").write_text("PERMX\n1 2 /")
    cells = CellQuery(np.zeros((3, 2)), np.arange(2), 2)
    assert KeywordField("key", tmp_path / "main.data", 1.0, "permx").on(cells).tolist() == [3, 5]


def test_a_radial_name_finds_its_array(tmp_path):
    (tmp_path / "rock.inc").write_text("PERMR\n1 2 /")
    cells = CellQuery(np.zeros((3, 2)), np.arange(2), 2)
    assert KeywordField("key", tmp_path / "rock.inc", 1.0, "permr").on(cells).tolist() == [1, 2]


def test_lower_layers_take_the_values_of_the_top_one(read):
    content = "BOX\n1 2 1 1 1 1 /\nPERMX\n1 2 /\nENDBOX\nEQUALS\n PERMX 5 1 1 1 1 2 2 /\n/"
    assert read(content, 6, (2, 1, 3), ids=[0, 1, 2, 3]) == [1, 2, 5, 2]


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
        ("PERMX\n1 3* /", "no value in cell 2"),
        ("PERMX\n1 2 3 nan /", "'nan'"),
        ("PERMX\n1 2 3 4\nPERMY\n4*1 /", "line 3: 'PERMY'"),
        ("PERMX\n4*1 /\nMULTIPLY\n PERMX 0,1 /\n/", "line 4: '0,1' is one number or two"),
        ("PERMX\n4*1 /\nMULTIPY\n 'PERMX' 2 /\n/", "line 4: MULTIPY, which is not understood"),
        ("PERMX\n4*1 /\nMULTIPLY\n PERMX 2 /", "MULTIPLY does not end"),
        ("PERMX\n4*1 /\nPORO\n4*1\nMULTIPLY\n PERMX 2 /\n/", "line 5: 'MULTIPLY' stands among"),
        ("PERMX\n4*1 /\nOPERATE\n PERMX 6* MULTX PORO 2 /\n/", "line 4: OPERATE needs PORO"),
        ("PERMX\n4*1 /\nOPERATE\n PERMX 6* MULTZ PERMX 2 /\n/", "line 4: OPERATE has no function 'MULTZ'"),
        ("PERMX\n4*1 /\nCOPYBOX\n PERMX 12* /\n/", "line 4: COPYBOX is not applied"),
        ("PERMX\n4*1 /\nEQUALS\n PERMX 2 1 1 1 1 1 1 /\n/", "line 4: a box needs the grid's size"),
        ("DIMENS\n4 1 1 /\nEQUALS\n PERMX 2 1 5 1 1 1 1 /\n/", "line 4: the box 1 5 1 1 1 1 does not lie"),
        ("DIMENS\n4 1 1 /\nEQUALS\n PERMX 2 1 2 1 1 1 1 /\n/", r"no value in cell \(3, 1, 1\)"),
        ("DIMENS\n4 2 1 /\nPERMX\n4*1 /", "4 x 2 x 1 cells"),
        ("COPY\n PERMY PERMX /\n/", "COPY needs PERMY"),
        ("INCLUDE\n rock.inc /", "line 2: .*in a loop"),
        ("INCLUDE\n 'other.inc' /", "no file 'other.inc'"),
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
