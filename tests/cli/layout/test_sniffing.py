import bz2
import gzip

import pytest

from sdr_spark._cli.layout.decoding import HEAD_BYTES, Head, unpack
from sdr_spark._cli.layout.sniffing import TextOptions, sniff
from sdr_spark.errors import InputError


def layout(content, expected=(), **options):
    data = content.encode() if isinstance(content, str) else content
    return sniff(unpack(data, "table.csv"), TextOptions(**options), expected)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        pytest.param("a,b\n1,2\n", ("a", "b"), id="plain"),
        pytest.param("a,b\r1,2\r3,4", ("a", "b"), id="old Mac line ends"),
        pytest.param('"a" , "b, c"\n1 , 2\n', ("a", "b, c"), id="spaces round quotes"),
        pytest.param("sep=;\na;b\n1;2\n", ("a", "b"), id="Excel's sep line"),
        pytest.param("a, kg;b, m\n1,5;2,5\n3,5;4,5\n", ("a, kg", "b, m"), id="commas all over"),
        pytest.param("a,tags,b\n1,1;2;3;4,2\n3,5;6;7;8,4\n", ("a", "tags", "b"), id="lists"),
        pytest.param("Sales,,\nYear,2024,\n,,\na,b,c\n1,2,3\n", ("a", "b", "c"), id="titles"),
        pytest.param('"","a","b"\n"1",2,3\n', ("_c0", "a", "b"), id="R write.csv"),
        pytest.param('"a" "b"\n"1" 2 3\n"2" 4 5\n', ("_c0", "a", "b"), id="R write.table"),
        pytest.param("a,b\n1,2,\n3,4,\n", ("a", "b"), id="rows end in a delimiter"),
        pytest.param("a,b\n1,5,2\n2,5,3\n", ("a", "b"), id="an extra cell is no row name"),
        pytest.param('"wind\nspeed",b\n1,2\n', ("wind speed", "b"), id="wrapped name"),
        pytest.param("0,1,y\n1,2,3\n4,5,6\n", ("0", "1", "y"), id="pandas' numbered columns"),
    ],
)
def test_finds_the_column_names(content, names):
    assert layout(content).names == names


def test_an_expected_name_tells_the_header_from_a_title_of_the_same_width():
    assert layout("Sales, by Ann\nx,y\n1,2\n3,4\n", expected=["Y"]).names == ("x", "y")


def test_one_damaged_byte_does_not_turn_utf8_into_a_code_page():
    found = layout("größe,b\nZoë,1\n".encode() + b"No\xeb,2\n")
    assert (found.encoding, found.names[0]) == ("utf-8", "größe")


def test_reads_sparks_own_backslash_escapes():
    assert layout('a,b\n"say \\"hi\\" now",1\n').escape == "\\"


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("1,2\n3,4\n", "--no-header"),
        ("ann,1,2\nbo,3,4\n", "--no-header"),
        ("1,2,3\n4,5,6\n7,oops,9\n1,2,3\n", "--header-line"),
        ("a,a\n1,2\n", "2 columns 'a'"),
        ('a,b\n1,2\n3,"open\n4,5\n', "Line 3 .* --no-quotes"),
        ("a~b\n1~2\n", "--delimiter"),
        ("\n \n", "empty"),
        (bytes(range(256)), "not text"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0), "ends in .gz"),
    ],
)
def test_what_cannot_be_told_is_refused_with_the_remedy(content, remedy):
    with pytest.raises(InputError, match=remedy):
        layout(content)


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        ("1,2\n3,4\n", {"header_line": 0}, ("_c0", "_c1")),
        ("x,y\n\n2020,2021\n3,4\n", {"header_line": 3}, ("2020", "2021")),
        ("a~b\n1~2\n", {"delimiter": "~"}, ("a", "b")),
        ('a,b\n3,"open\n4,5\n', {"quotes": False}, ("a", "b")),
        ("вес,b\n1,2\n".encode("cp1251"), {"encoding": "windows-1251"}, ("вес", "b")),
    ],
)
def test_flags_settle_what_cannot_be_told(content, options, names):
    assert layout(content, **options).names == names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_first_bytes_may_end_anywhere(encoding):
    data = ("a,b\n" + '1,"é\né"\n' * 20).encode(encoding)
    for size in range(len(data) - 20, len(data)):
        assert sniff(Head(data[:size], complete=False), TextOptions()).names == ("a", "b")


@pytest.mark.parametrize(("suffix", "compress"), [("gz", gzip.compress), ("bz2", bz2.compress)])
def test_unpacks_no_more_than_the_head_and_notices_a_cut_file(suffix, compress):
    packed = compress(b"a,b\n") + compress(b"1,2\n" * HEAD_BYTES)
    head = unpack(packed, f"t.csv.{suffix}")
    assert (head.data[:8], len(head.data), head.complete) == (b"a,b\n1,2\n", HEAD_BYTES, False)
    with pytest.raises(InputError, match="damaged"):
        unpack(packed[:20], f"t.csv.{suffix}")
