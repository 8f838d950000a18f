"""Write a result so that nothing is lost: build it beside its place, then swap it in by renaming.

Every output has a receipt, which says what this tool wrote. Nothing else is ever deleted.
"""

import hashlib
import json
import os
import posixpath
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sdr_spark._cli.filesystems import Storage
from sdr_spark.errors import InputError

# Spark and pyarrow pass over names that begin with an underscore or a dot.
_RECEIPT = "_SDR_SPARK"
_RECEIPT_BYTES = 1 << 28
_FINGERPRINT_BYTES = 1 << 20


@dataclass(frozen=True)
class Output:
    """A place to write a folder or a file. `inputs` are the real paths that the run reads."""

    storage: Storage
    path: str
    overwrite: bool
    inputs: Sequence[str] = ()

    def check(self) -> None:
        """Refuse now, before the work, whatever would be refused after it."""
        self._check_place()
        self._recover()
        self._check_replaceable()
        probe = self._beside(f"new-{uuid.uuid4().hex[:8]}")
        try:
            self.storage.make_folder(probe)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path} ({error.strerror or error}). Choose another --output."
            ) from error
        self.storage.delete(probe)

    @contextmanager
    def replacing(self, *, single_file: bool = False) -> Iterator[str]:
        """Yield a path to create a folder at. It becomes the output if the block succeeds.

        With `single_file`, the one part file that Spark wrote there becomes the output.
        """
        staged = self._beside(f"new-{uuid.uuid4().hex[:8]}")
        try:
            yield staged
            names = self.written(staged)
            # The run may have taken hours, in which someone may have put files there.
            self._check_replaceable()
            if single_file:
                (part,) = (f"{staged}/{name}" for name in names if name.startswith("part-"))
                # Both versions are listed, so that the receipt holds whenever the run is killed.
                versions = [part, *([self.path] if self._is_file() else [])]
                receipt = json.dumps([self._fingerprint(path) for path in versions])
                self.storage.write(self._beside("receipt"), receipt)
                self._swap_in(part)
            else:
                self.storage.write(f"{staged}/{_RECEIPT}", json.dumps(names))
                self._swap_in(staged)
        finally:
            self.storage.delete(staged)

    def written(self, folder: str) -> list[str]:
        """The files in a folder that was just written; an error if Spark's data is not there.

        Executors that do not share the driver's disk leave it only Spark's marks of success.
        """
        names = sorted(self.storage.files(folder)) if self.storage.exists(folder) else []
        parts = [posixpath.split(name) for name in names]
        with_data = {parent for parent, name in parts if name[0] not in "._"}
        if not names or any(parent not in with_data for parent, _ in parts):
            raise InputError(
                f"What Spark wrote for {self.path} cannot be seen from the driver. "
                "Choose an --output on storage that the whole cluster shares."
            )
        return names

    def _beside(self, role: str) -> str:
        folder, name = posixpath.split(self.path)
        return posixpath.join(folder, f".{name}.sdr-spark-{role}")

    def _swap_in(self, new: str) -> None:
        old = self._beside("old")
        try:
            if self.storage.exists(self.path):
                self.storage.rename(self.path, old)
            self.storage.rename(new, self.path)
        finally:
            self._recover()

    def _recover(self) -> None:
        """Finish or undo a swap, also one that a killed run left between its two renames."""
        old = self._beside("old")
        if not self.storage.exists(old):
            return
        if self.storage.exists(self.path):
            self.storage.delete(old)
        else:
            self.storage.rename(old, self.path)

    def _check_place(self) -> None:
        for source in self.inputs:
            if _holds(self.path, source):
                raise InputError(
                    f"The output {self.path} would replace {source}, which this run reads. "
                    "Choose another --output."
                )
            if _holds(source, self.path):
                raise InputError(
                    f"The output {self.path} is inside {source}, which this run reads. "
                    "Choose an --output outside it."
                )
        if _holds(self.path, os.path.realpath(os.getcwd())) or os.path.ismount(self.path):
            raise InputError(
                f"The output {self.path} is a mount point or holds the current folder, so it "
                "cannot be replaced. Choose an --output inside it."
            )

    def _check_replaceable(self) -> None:
        if not self.storage.exists(self.path):
            return
        if self._is_file():
            known = self._fingerprint(self.path) in self._read_receipt(self._beside("receipt"))
            objection = "" if known else "was not written by sdr-spark, or has changed since"
        else:
            names = set(self.storage.files(self.path))
            if not names:
                return
            written = self._read_receipt(f"{self.path}/{_RECEIPT}")
            foreign = sorted(names - {*written, _RECEIPT})
            objection = f"holds {foreign[0]}, which sdr-spark did not write" if foreign else ""
        if objection:
            raise InputError(
                f"The output {self.path} already exists and {objection}. Not even --overwrite "
                "deletes that: move it away, or choose another --output."
            )
        if not self.overwrite:
            raise InputError(
                f"The output {self.path} already exists. Pass --overwrite to replace it."
            )

    def _is_file(self) -> bool:
        return self.storage.exists(self.path) and not self.storage.is_folder(self.path)

    def _fingerprint(self, path: str) -> str:
        digest = hashlib.sha256(self.storage.read(path, _FINGERPRINT_BYTES)).hexdigest()
        return f"{self.storage.size(path)}:{digest}"

    def _read_receipt(self, path: str) -> list[str]:
        if not self.storage.exists(path):
            return []
        try:
            return [str(entry) for entry in json.loads(self.storage.read(path, _RECEIPT_BYTES))]
        except (ValueError, TypeError):
            return []


def _holds(folder: str, path: str) -> bool:
    return f"{path}/".startswith(folder.rstrip("/") + "/")
