"""The receipt that every output has, which says what this tool wrote.

A folder holds its receipt, a list of its files. A single file's lies beside it, and lists the
fingerprints that the file may have.
"""

import hashlib
import json
import posixpath

from sdr_spark._cli.filesystems import Storage

# Spark and pyarrow pass over names that begin with an underscore or a dot.
RECEIPT = "_SDR_SPARK"
_LIST_BYTES = 1 << 28
_FINGERPRINT_BYTES = 1 << 20


def beside(path: str, role: str) -> str:
    """A hidden path next to an output."""
    folder, name = posixpath.split(path)
    return posixpath.join(folder, f".{name}.sdr-spark-{role}")


def is_file(storage: Storage, path: str) -> bool:
    return storage.exists(path) and not storage.is_folder(path)


def fingerprint(storage: Storage, file: str) -> str:
    digest = hashlib.sha256(storage.read(file, _FINGERPRINT_BYTES)).hexdigest()
    return f"{storage.size(file)}:{digest}"


def read_list(storage: Storage, path: str) -> list[str]:
    """Empty if the file is missing, or was cut short."""
    if not storage.exists(path):
        return []
    try:
        return [str(entry) for entry in json.loads(storage.read(path, _LIST_BYTES))]
    except (ValueError, TypeError):
        return []


def is_whole(storage: Storage, path: str, output: str) -> bool:
    """Whether `path`, which is `output` or a version of it, has all that its receipt lists."""
    if is_file(storage, path):
        return fingerprint(storage, path) in read_list(storage, beside(output, "receipt"))
    listed = read_list(storage, f"{path}/{RECEIPT}")
    return bool(listed) and set(listed) <= set(storage.files(path))
