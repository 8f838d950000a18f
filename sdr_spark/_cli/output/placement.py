"""Write a result so that nothing is lost: build it beside its place, then swap it in.

Every output has a receipt, which says what this tool wrote. Nothing else is ever deleted.
"""

import json
import os
import posixpath
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sdr_spark._cli.console import tell
from sdr_spark._cli.filesystems import Storage
from sdr_spark._cli.output.swap import Swap, move
from sdr_spark._cli.receipts import RECEIPT, beside, fingerprint, is_file, is_whole, read_list
from sdr_spark.errors import InputError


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
        Swap(self.storage, self.path).recover()
        self._check_replaceable()
        try:
            renames = self._rehearse()
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path} ({error.strerror or error}). Choose another --output."
            ) from error
        if not renames:
            tell(f"The storage of {self.path} cannot rename, so the result will be copied there.")

    @contextmanager
    def replacing(self, *, single_file: bool = False) -> Iterator[str]:
        """Yield a path to create a folder at. It becomes the output if the block succeeds.

        With `single_file`, the one part file that Spark wrote there becomes the output.
        """
        staged, swap = self._unused_path(), Swap(self.storage, self.path)
        try:
            yield staged
            names = self.written(staged)
            # The run may have taken hours, in which someone may have put files there.
            self._check_replaceable()
            if single_file:
                (part,) = (f"{staged}/{name}" for name in names if name.startswith("part-"))
                # Both versions are listed, so that the receipt holds whenever the run is killed.
                versions = [part, *([self.path] if is_file(self.storage, self.path) else [])]
                receipt = json.dumps([fingerprint(self.storage, path) for path in versions])
                self.storage.write(beside(self.path, "receipt"), receipt)
                swap.put(part)
            else:
                self.storage.write(f"{staged}/{RECEIPT}", json.dumps(names))
                swap.put(staged)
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

    def _unused_path(self) -> str:
        return beside(self.path, f"new-{uuid.uuid4().hex[:8]}")

    def _rehearse(self) -> bool:
        """Write, move and delete a folder as the swap will. Returns whether it was renamed."""
        probe = self._unused_path()
        self.storage.make_folder(f"{probe}/here")
        try:
            self.storage.write(f"{probe}/here/file", "probe")
            return move(self.storage, f"{probe}/here", f"{probe}/there")
        finally:
            self.storage.delete(probe)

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
        if is_file(self.storage, self.path):
            known = is_whole(self.storage, self.path, self.path)
            objection = "" if known else "was not written by sdr-spark, or has changed since"
        else:
            names = set(self.storage.files(self.path))
            if not names:
                return
            written = read_list(self.storage, f"{self.path}/{RECEIPT}")
            foreign = sorted(names - {*written, RECEIPT})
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


def _holds(folder: str, path: str) -> bool:
    return f"{path}/".startswith(folder.rstrip("/") + "/")
