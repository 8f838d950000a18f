import contextlib
import csv
import io

import hypothesis
from hypothesis import strategies as st

from sdr_spark._cli.layout.decoding import Head
from sdr_spark._cli.layout.sniffing import TextOptions, sniff
from sdr_spark._cli.layout.spelling import fold, is_word
from sdr_spark.errors import InputError

seeded = hypothesis.settings(derandomize=True, database=None, deadline=None, max_examples=300)
words = st.text("abcxyzé€_.,;| \"'(1", min_size=1, max_size=8).map(str.strip).filter(is_word)


@st.composite
def saved_tables(draw):
    """The bytes of a table as some program saves it, with its delimiter, names and title count."""
    names = draw(st.lists(words, min_size=2, max_size=5, unique_by=fold))
    delimiter = draw(st.sampled_from(",;\t|"))
    mark = draw(st.sampled_from(".,"))
    number = st.integers(-(10**6), 10**6).map(lambda n: str(n / 100).replace(".", mark))
    others = [draw(st.sampled_from([number, words, number | st.just("NA")])) for _ in names[1:]]
    rows = draw(st.lists(st.tuples(number, *others), min_size=4, max_size=8))
    titles = draw(st.lists(st.sampled_from(["Report", "Export of 3 May"]), max_size=2))
    padding = [""] * (len(names) - 1) * draw(st.booleans())
    empty_rows = [padding] * draw(st.integers(0, 2))

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*([title, *padding] for title in titles), *empty_rows, names, *rows, *empty_rows])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    return text.getvalue().encode(encoding), delimiter, tuple(names), len(titles)


@seeded
@hypothesis.given(saved_tables())
def test_recovers_the_layout_however_a_table_is_saved(table):
    data, delimiter, names, titles = table
    layout = sniff(Head(data, complete=True), TextOptions(), expected=names[-1:])
    assert (layout.delimiter, layout.names, len(layout.titles)) == (delimiter, names, titles)


@seeded
@hypothesis.given(st.binary() | st.text('a1,; \t"\\\r\n\0').map(str.encode), st.booleans())
def test_any_bytes_give_a_sound_layout_or_a_plain_refusal(data, complete):
    with contextlib.suppress(InputError):
        layout = sniff(Head(data, complete), TextOptions())
        assert 0 < len(set(layout.names)) == len(layout.names) <= layout.width
