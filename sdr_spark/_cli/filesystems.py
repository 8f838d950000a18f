"""Files as the driver sees them: the local disk, or any Hadoop file system through the JVM."""

import glob
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from pyspark.sql import SparkSession

from sdr_spark._engines.spark.session import is_classic
from sdr_spark.errors import InputError


class Storage(Protocol):
    """Paths are absolute and use forward slashes."""

    def exists(self, path: str) -> bool: ...
    def is_folder(self, path: str) -> bool: ...
    def size(self, path: str) -> int: ...
    def glob(self, pattern: str) -> list[str]: ...
    def read(self, path: str, limit: int) -> bytes: ...
    def write(self, path: str, content: str | bytes) -> None: ...
    def make_folder(self, path: str) -> None: ...
    def rename(self, source: str, target: str) -> None: ...
    def copy(self, file: str, target: str) -> None: ...
    def delete(self, path: str) -> None: ...

    def files(self, folder: str) -> Iterator[str]:
        """Every file at any depth, relative to the folder."""

    def real(self, path: str) -> str:
        """The one spelling of a path by which two paths can be compared."""

    def url(self, path: str) -> str:
        """The path as Spark is to be given it."""


def locate(spark: SparkSession, path: str) -> tuple[Storage, str]:
    """The storage that holds a path, and the path made absolute as Spark would."""
    if not path:
        raise InputError("A path is empty. Name a file or folder.")
    path = os.path.expanduser(path)
    has_jvm = is_classic(spark)
    if has_jvm:
        configuration = spark._jsparkSession.sessionState().newHadoopConf()
        if not configuration.get("fs.defaultFS").startswith("file:") or has_scheme(path):
            storage = HadoopStorage(spark._jvm, configuration, path)
            if not storage.real(path).startswith("file:"):
                return storage, storage.real(path)
    elif has_scheme(path) and not path.startswith("file:"):
        raise InputError(
            f"{path} cannot be listed or written safely over Spark Connect. Use a path that this "
            "machine and the cluster share, such as /Volumes/...; an input can also be a table, "
            "or be left wholly to Spark with --format parquet, orc or delta."
        )
    local = re.sub("^file:(//(localhost)?(?=/))?", "", path)
    absolute = Path(os.path.abspath(local)).as_posix()
    # A Connect server looks for a bare path on its default file system. That is how a Databricks
    # volume must be named, but a path with file:, or a relative one, means a disk.
    is_bare = not has_jvm and local == path
    for_server = is_bare and (os.path.isabs(path) or absolute.startswith("/Volumes/"))
    return LocalStorage("" if for_server else "file:"), absolute


def has_scheme(path: str) -> bool:
    # Two letters at least, or a Windows drive would count.
    return re.match("file:|[A-Za-z][A-Za-z0-9+.-]+:/", path) is not None


def escape_glob(path: str) -> str:
    """Spark takes every path that it reads for a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def _encoded(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


class LocalStorage:
    """Preferred to Hadoop's local file system, which hides links and adds checksum files."""

    def __init__(self, scheme: str = "") -> None:
        self._scheme = scheme

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(path)

    def size(self, path: str) -> int:
        return os.path.getsize(path)

    def glob(self, pattern: str) -> list[str]:
        if braces := re.search(r"\{([^{}]*)\}", pattern):  # Hadoop's {a,b}
            before, after = pattern[: braces.start()], pattern[braces.end() :]
            options = braces[1].split(",")
            return sorted({path for o in options for path in self.glob(before + o + after)})
        return sorted(Path(path).as_posix() for path in glob.glob(pattern))

    def read(self, path: str, limit: int) -> bytes:
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a regular file. Save the data to a file first.")
        with open(path, "rb") as file:
            return file.read(limit)

    def write(self, path: str, content: str | bytes) -> None:
        Path(path).write_bytes(_encoded(content))

    def make_folder(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def rename(self, source: str, target: str) -> None:
        os.rename(source, target)

    def copy(self, file: str, target: str) -> None:
        shutil.copyfile(file, target)

    def delete(self, path: str) -> None:
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def files(self, folder: str) -> Iterator[str]:
        for entry in Path(folder).iterdir():
            if entry.is_dir():
                yield from (f"{entry.name}/{inner}" for inner in self.files(str(entry)))
            else:
                yield entry.name

    def real(self, path: str) -> str:
        return Path(os.path.realpath(path)).as_posix()

    def url(self, path: str) -> str:
        return self._scheme + (path if path.startswith("/") else f"/{path}")


class HadoopStorage:
    def __init__(self, jvm: Any, configuration: Any, path: str) -> None:
        self._path = jvm.org.apache.hadoop.fs.Path
        self._system = self._path(path).getFileSystem(configuration)
        self._streams = jvm.org.apache.commons.io
        self._copy = jvm.org.apache.hadoop.fs.FileUtil.copy

    def exists(self, path: str) -> bool:
        return self._system.exists(self._path(path))

    def is_folder(self, path: str) -> bool:
        return self._system.isDirectory(self._path(path))

    def size(self, path: str) -> int:
        return self._system.getFileStatus(self._path(path)).getLen()

    def glob(self, pattern: str) -> list[str]:
        matches = self._system.globStatus(self._path(pattern)) or []
        return sorted(match.getPath().toString() for match in matches)

    def read(self, path: str, limit: int) -> bytes:
        stream = self._system.open(self._path(path))
        try:
            bounded = self._streams.input.BoundedInputStream(stream, limit)
            return bytes(self._streams.IOUtils.toByteArray(bounded))
        finally:
            stream.close()

    def write(self, path: str, content: str | bytes) -> None:
        stream = self._system.create(self._path(path), True)
        try:
            stream.write(bytearray(_encoded(content)))
        finally:
            stream.close()

    def make_folder(self, path: str) -> None:
        if not self._system.mkdirs(self._path(path)):
            raise OSError(f"cannot create {path}")

    def rename(self, source: str, target: str) -> None:
        from py4j.protocol import Py4JJavaError  # which a Connect client may lack

        try:
            renamed = self._system.rename(self._path(source), self._path(target))
        except Py4JJavaError as error:
            raise OSError(f"cannot rename {source} to {target}: {error.java_exception}") from error
        if not renamed:
            raise OSError(f"cannot rename {source} to {target}")

    def copy(self, file: str, target: str) -> None:
        system = self._system
        self._copy(system, self._path(file), system, self._path(target), False, system.getConf())

    def delete(self, path: str) -> None:
        # Hadoop answers False both when it fails and when there is nothing to delete.
        if not self._system.delete(self._path(path), True) and self.exists(path):
            raise OSError(f"cannot delete {path}")

    def files(self, folder: str) -> Iterator[str]:
        for status in self._system.listStatus(self._path(folder)):
            name = status.getPath().getName()
            if status.isDirectory():
                yield from (f"{name}/{inner}" for inner in self.files(f"{folder}/{name}"))
            else:
                yield name

    def real(self, path: str) -> str:
        return self._system.makeQualified(self._path(path)).toString()

    def url(self, path: str) -> str:
        return path
