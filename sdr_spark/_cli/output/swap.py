"""Put a new output in the place of the old, so that a failure at any step loses neither.

No rename is trusted to be atomic: an object store copies file by file, and some mounts cannot
rename at all. So two notes beside the output say how far a swap has come:

| notes | the output's place holds | `recover` then |
| --- | --- | --- |
| `moving-out` | what has not yet left of the old output | moves the rest back |
| that and `moving-in` | what has arrived of the new | keeps it if whole, else restores the old |
| no `moving-out` | the new output | deletes the old |
"""

import json
import posixpath
from dataclasses import dataclass

from sdr_spark._cli.filesystems import Storage
from sdr_spark._cli.receipts import RECEIPT, beside, is_file, is_whole, read_list
from sdr_spark.errors import InputError

_HEAD_BYTES = 4096  # by which a copy that was cut short is told from another file


@dataclass(frozen=True)
class Swap:
    storage: Storage
    path: str

    def put(self, new: str) -> None:
        storage = self.storage
        self.recover()
        arriving = [self._head(new)] if is_file(storage, new) else sorted(storage.files(new))
        try:
            storage.write(self._moving_out, "")
            if storage.exists(self.path):
                move(storage, self.path, self._old)
            storage.write(self._moving_in, json.dumps(arriving))
            move(storage, new, self.path)
            if not self._is_whole(self.path):
                raise OSError(f"files were lost in moving {new} to {self.path}")
        finally:
            self.recover()

    def recover(self) -> None:
        """Finish or undo a swap, also one that a killed run left. It may itself be cut short."""
        storage = self.storage
        if storage.exists(self._moving_out):
            if not storage.exists(self._moving_in):
                self._restore()
            elif not self._is_whole(self.path):
                self._discard(read_list(storage, self._moving_in))
                storage.delete(self._moving_in)
                self._restore()
            storage.delete(self._moving_out)
        if storage.exists(self._moving_in):
            storage.delete(self._moving_in)
        if storage.exists(self._old):
            self._settle()

    @property
    def _old(self) -> str:
        return beside(self.path, "old")

    @property
    def _moving_out(self) -> str:
        return beside(self.path, "moving-out")

    @property
    def _moving_in(self) -> str:
        return beside(self.path, "moving-in")

    def _settle(self) -> None:
        """Release 0.1 left no notes, so an old output may be the only whole one."""
        if self._is_whole(self.path):
            _delete(self.storage, self._old)
            return
        if self.storage.exists(self.path) and not self._is_whole(self._old):
            raise self._in_doubt()
        self._discard(read_list(self.storage, f"{self.path}/{RECEIPT}"))
        self.storage.write(self._moving_out, "")
        self.recover()

    def _discard(self, arriving: list[str]) -> None:
        """Delete what has arrived of a new output: these files, or a file with this head."""
        storage = self.storage
        if is_file(storage, self.path):
            ours = any(head.startswith(self._head(self.path)) for head in arriving)
        else:
            ours = set(_files(storage, self.path)) <= {*arriving, RECEIPT}
        if not ours:
            raise self._in_doubt()
        _delete(storage, self.path)

    def _restore(self) -> None:
        """Unite the parts of the old output in its place."""
        storage = self.storage
        if not storage.exists(self._old):
            return
        if not _files(storage, self.path):
            storage.delete(self.path)
            move(storage, self._old, self.path)
            return
        for name in _files(storage, self._old):
            away, home = _inside(self._old, name), _inside(self.path, name)
            if storage.exists(home):
                # One is a copy of the other, and may have been cut short.
                shorter, longer = sorted([away, home], key=storage.size)
                if not self._head(longer).startswith(self._head(shorter)):
                    raise self._in_doubt()
                storage.delete(shorter)
            if storage.exists(away):
                storage.make_folder(posixpath.dirname(home))
                move(storage, away, home)
        storage.delete(self._old)

    def _is_whole(self, path: str) -> bool:
        return is_whole(self.storage, path, self.path)

    def _head(self, file: str) -> str:
        return self.storage.read(file, _HEAD_BYTES).hex()

    def _in_doubt(self) -> InputError:
        return InputError(
            f"A run was cut short while it replaced {self.path}, and what is there now is not a "
            f"whole output of sdr-spark. Nothing was deleted: any earlier output is at "
            f"{self._old}. Move one of the two away, and run again."
        )


def move(storage: Storage, source: str, target: str) -> bool:
    """Move a file or folder to a free path. Returns False if that took a copy of our own."""
    try:
        storage.rename(source, target)
    except OSError:
        if storage.exists(target):  # not refused, but failed part way
            raise
    else:
        return True
    for name in _files(storage, source):
        storage.make_folder(posixpath.dirname(_inside(target, name)))
        storage.copy(_inside(source, name), _inside(target, name))
    _delete(storage, source)
    return False


def _delete(storage: Storage, path: str) -> None:
    """The marks go first, so that no remnant passes for a finished output."""
    for name in reversed(_files(storage, path)):
        if _is_mark(name):
            storage.delete(_inside(path, name))
    storage.delete(path)


def _files(storage: Storage, path: str) -> list[str]:
    """Data, then marks, and the receipt last. A single file has the empty name."""
    if not storage.is_folder(path):
        return [""] if storage.exists(path) else []
    return sorted(storage.files(path), key=lambda name: (name == RECEIPT, _is_mark(name), name))


def _is_mark(name: str) -> bool:
    return posixpath.basename(name) in (RECEIPT, "_SUCCESS")


def _inside(path: str, name: str) -> str:
    return f"{path}/{name}" if name else path
