import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forchpetsc.case.fields import TableField
from forchpetsc.case.values import CellQuery
from forchpetsc.errors import InputError
from forchpetsc.io import text
from forchpetsc.io.tables.table import read_table

ROWS = [[0, 1.5], [60, -0.002], [1200, 30.25]]
CLEAN = "0,1.5\n60,-0.002\n1200,30.25\n"
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "débit mesuré.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN.replace("30.25", "\uff13\uff10\uff0e25"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n") + "\x1a",
        CLEAN.replace(",", ",\t"),
        *(("durée,p\n" + CLEAN).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        "sep=;\nt;p\n0;1,5\n;\n60;-0,002\n1200;30,25\n",
        "0;1,5\n60;-0,002\n1.200,0;30,25\n",
        "0;1,5\n60;\u22120,002\n1\u00a0200;30,25\n",
        '"0","1,5"\n"60","-0,002"\n"1200","30,25"\n',
        '0,1.5\n60,-0.002\n"1,200.0",30.25\n',
        '0,1.5\n60,-0.002\n"1,200",30.25\n',
        "0\t1.5\n60\t-0.002\n1,200\t30.25\n",
        "0;1,5\n60;-0,002\n1.200;30,25\n",
        CLEAN + "\nEND OF DATA\nMean,10.6\n3 records\n",
        "0\t1,5\n60\t-0,002\n1200\t30,25\n",
        "0 1,5\n60 -0,002\n1200 30,25\n",
        "Test of 3 May, well 2, by night\n\ntime,level\n(s),(m)\n" + CLEAN,
        "2021 survey,\nRadius,0.15\ntime,level\n" + CLEAN,
        "Run 7\n  t     p\n-----  ----\n  0   1.5D0\n# pause\n 60  -2.D-3\n1200  30.25\n\n",
        "t,p,remark\n0,1.5,start\n60,-0.002\n1200,30.25,\n",
        ",t,p\n,0,1.5\n,60,-0.002\n,1200,30.25\n",
    ],
)
def test_every_form_reads_like_the_clean_one(saved, content):
    table = read_table(saved(content), "key")
    assert table.values.tolist() == ROWS
    assert np.transpose(table.columns(None, ["time", "value"])).tolist() == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of numbers"),
        ("0,1.5\n60,\n70,2\n", "line 2, column 2: it is empty"),
        ("t,p\n\n0,1.5\n60,n/a\n70,2\n", "line 4, column 2: 'n/a'"),
        ("1O,1.5\n60,2\n70,2\n", "line 1, column 1: '1O'"),
        ("0,dry\n60,2\n70,2\n", "line 1, column 2: 'dry'"),
        ("t,p\nstart,1\n60,2\n70,2\n", "line 2, column 1: 'start'"),
        ("0,1\n#N/A,2\n70,2\n", "line 2, column 1"),
        ("0,1\n1,nan\n2,1e999\n3,4\n5,6\n", "line 2, column 2"),
        ("0,1\n60,2,5\n70,2\n", "line 2: .* 3 cell"),
        ("0 1\n60\n70 2\n", "line 2: .* 1 cell"),
        ("0\t1,250\n60\t2,500\n", "decimals or thousands"),
        ("0;1,5\n1.25;2,5\n", "line 2, column 1: '1.25'"),
        ("0\t0.950\n1\t1,145\n2\t1.300\n", "line 2, column 2: '1,145'"),
        (b"PK\x03\x04rest", "Save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip"),
    ],
)
def test_refusals_name_the_cause(saved, content, words):
    with pytest.raises(InputError, match=f"^key: .*mesuré.csv.*{words}"):
        read_table(saved(content), "key").columns([1, 2], ["time", "value"])


def test_columns_by_name_beside_dates(saved):
    table = read_table(saved("Date,Time,Level\n,s,m\n2020-01-01 10:00,0,1.5\n2020-01-01 10:01,60,2\n"), "key")
    assert table.column("level").tolist() == table.column(3).tolist() == [1.5, 2]
    with pytest.raises(InputError, match="Choose with `columns`"):
        table.columns(None, ["time", "value"])
    with pytest.raises(InputError, match="Did you mean 'Level'"):
        table.column("Levl")
    assert read_table(saved("# t p\n0 1\n"), "key").header == ("t", "p")


def test_a_field_of_decimal_commas_is_not_read_as_two_columns(saved):
    cells = CellQuery(np.zeros((3, 2)), np.array([2, 0]), 3)
    path = saved("phi\n0,25\n0,3\n0,125\n")
    assert TableField("key", path, 1.0, None).on(cells).tolist() == [0.125, 0.25]
    with pytest.raises(InputError, match="decimal commas"):
        TableField("key", path, 1.0, 1).on(cells)


def test_blocks_keep_rows_and_line_numbers(saved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 50)
    content = "i,k\n" + "".join(f"{i},{i}.5\n" for i in range(200))
    ids = np.array([199, 3, 77, 3])
    found = TableField("key", saved(content), 2.0, "k").on(CellQuery(np.zeros((3, 4)), ids, 200))
    assert found.tolist() == (2 * ids + 1).tolist()
    with pytest.raises(InputError, match="line 152, column 2"):
        read_table(saved(content.replace("150.5", "?")), "key").column(2)


@seeded
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_what_is_written_is_read(saved, rows, marks, end, encoding, headed):
    lines = [["é", "b", "c"]] * headed + [[f"{v:.17e}".replace(".", marks[1]) for v in row] for row in rows]
    table = read_table(saved(end.join(map(marks[0].join, lines)).encode(encoding)), "key")
    assert table.values.tolist() == [list(row) for row in rows]
    assert table.header == (("é", "b", "c") if headed else ())


@seeded
@given(st.binary(max_size=30) | st.text('0112.,,;\t "\n\n\n-eD#a', max_size=40))
def test_anything_gives_numbers_or_a_refusal(saved, content):
    try:
        values = read_table(saved(content), "key").values
    except InputError as error:
        assert str(error).startswith("key: ")
    else:
        assert values.size and np.isfinite(values).all()
