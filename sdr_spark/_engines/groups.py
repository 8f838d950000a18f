"""A column of groups as codes on which all workers and engines agree without talking."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import uniforms


def group_codes(column: pa.Array) -> Floats:
    """A hash in [0, 1) of each integer, double or text, and NaN for a gap. 3.0 is the group 3."""
    is_known = column.is_valid().to_numpy(zero_copy_only=False)
    if pa.types.is_integer(column.type):
        keys = column.fill_null(0).to_numpy().astype(np.int64)
    elif pa.types.is_floating(column.type):
        numbers = column.to_numpy(zero_copy_only=False).astype(float)
        is_known = np.isfinite(numbers)
        is_whole = (np.abs(numbers) < 2**63) & (numbers == numbers.round())
        whole = np.where(is_whole, numbers, 0).astype(np.int64)
        keys = np.where(is_whole, whole, numbers.view(np.int64))
    else:
        encoded = column.cast(pa.large_binary()).fill_null(b"").dictionary_encode()
        keys = _text_keys(encoded.dictionary)[encoded.indices.to_numpy()]
    return np.where(is_known, uniforms(keys, 0, "group"), np.nan)


def _text_keys(texts: pa.Array) -> Integers:
    """Each text's bytes times a random number for each place, added up modulo 2⁶⁴."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[: len(texts) + 1]
    lengths, letters = np.diff(bounds), np.frombuffer(data or b"", np.uint8)[: bounds[-1]]
    factors = (uniforms(np.arange(lengths.max(initial=0)), 0, "text") * 2**63).astype(np.int64) | 1
    places = np.arange(len(letters)) - np.repeat(bounds[:-1], lengths)
    return np.diff(
        np.append(0, np.cumsum(factors[places] * (letters.astype(np.int64) + 1)))[bounds]
    )
