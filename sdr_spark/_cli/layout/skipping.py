"""The rows of delimited text that are no data: titles, the header and empty rows.

Spark can skip only a first line, so these are told by their content, in the form of a key: the
cells joined by JOINT, less the IGNORED characters and any JOINT at the end.
"""

import re

from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.layout.spelling import SPACES, is_word

# What may differ between Python's and Spark's reading of the same header or title.
IGNORED = f'[{SPACES}"\\\\\x1a]'
JOINT = "\x1f"


def header_is_data_like(layout: Layout) -> bool:
    """A row may equal a header of bare numbers, so that one is skipped as the first line."""
    return bool(layout.header) and not layout.titles and not any(map(is_word, layout.header))


def keys_to_skip(layout: Layout, cells: slice) -> list[str]:
    """The keys of those rows, made of these cells only."""
    records = [(), *layout.titles, *([] if header_is_data_like(layout) else [layout.header])]
    return sorted({key(JOINT.join(record[cells])) for record in records})


def key(joined: str) -> str:
    return re.sub(IGNORED, "", joined).rstrip(JOINT)
