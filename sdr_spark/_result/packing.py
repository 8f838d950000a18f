"""A model's sums as JSON values. As digits, their arrays would be large and slow."""

from __future__ import annotations

from base64 import b64decode, b64encode
from typing import Any

import numpy as np


def pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = value.dtype.newbyteorder("<")
        data = b64encode(value.astype(kind, copy=False).tobytes()).decode()
        return {"type": kind.str, "shape": list(value.shape), "base64": data}
    if isinstance(value, dict):
        return {key: pack(part) for key, part in value.items()}
    return list(map(pack, value)) if isinstance(value, list) else value


def unpack(value: Any) -> Any:
    if isinstance(value, dict) and "base64" in value:
        return np.frombuffer(b64decode(value["base64"]), value["type"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: unpack(part) for key, part in value.items()}
    return list(map(unpack, value)) if isinstance(value, list) else value
