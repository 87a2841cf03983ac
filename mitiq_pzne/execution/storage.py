# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Keeps a journal's file locked, appended to, and safe on a full disk.

``Journal`` and ``Plan.save`` write through here. Lines that a full disk
refuses go to an *overflow*: a file in the temporary folder, or failing that
this process's memory. The next read of the journal takes them back.
"""

import hashlib
import os
import secrets
import sys
import tempfile
import time
import weakref
from contextlib import suppress
from io import FileIO
from pathlib import Path

_SYNC_SECONDS = 1.0  # the most that a power cut can lose
_NAME_BYTES, _KEY_DIGITS = 6, 16  # enough for file names never to clash
_OWNER_ONLY, _USUAL_MODE = 0o600, 0o666
_LOCKED_BYTE = 2**40  # far past the text, which others may still read
_open_files: "weakref.WeakSet[FileIO]" = weakref.WeakSet()
# What no disk would take, by the path that it was meant for.
_in_memory: dict[Path, bytes] = {}


class JournalFile:
    """Appends whole lines, and holds on to those that the disk refuses.

    Attributes:
        path: Where the file is.
        data: What it held when it was opened, with any lines that an earlier
            run had to leave elsewhere.
        unwritten: The lines that are not yet in the file.
        failure: Why they are not.
        was_written: Whether this run has tried to add anything.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.failure: OSError | None = None
        self.was_written = False
        self._file = FileIO(path, "a+")
        try:
            _lock(self._file, path)
            self._file.seek(0)
            stored = self._file.readall()
        except BaseException:
            self._file.close()
            raise
        self._overflow = _overflow_path(path, stored)
        self.unwritten = bytearray(_read_overflow(self._overflow))
        self.data = stored + self.unwritten
        self._end = len(stored)
        self._may_be_torn = True
        self._synced = 0.0

    def resume_at(self, end: int) -> None:
        """Makes the next write replace whatever follows ``data[:end]``."""
        if not self.unwritten:
            self._end = end
            if end and not self.data[:end].endswith(b"\n"):
                self.unwritten += b"\n"
        self.data = b""

    def append(self, lines: bytes, sync: bool) -> None:
        """Writes lines, or else sets ``failure`` and keeps them."""
        self.unwritten += lines
        self.was_written = True
        try:
            if self._may_be_torn:
                self._file.truncate(self._end)
            self._may_be_torn = True
            written = 0
            while written < len(self.unwritten):
                written += self._file.write(self.unwritten[written:])
            # A write survives a kill; fsync is for a power cut.
            if sync or time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self.failure = error
            return
        self._end, self.unwritten = self._end + written, bytearray()
        self._may_be_torn, self.failure = False, None

    @property
    def is_empty(self) -> bool:
        """Whether no whole line has reached the file."""
        return self._end == 0

    def flush(self) -> None:
        """Writes all that is left, and drops an overflow that is now in."""
        self.append(b"", sync=True)
        if self.failure is None:
            _discard(self._overflow)

    def set_aside(self) -> Path | None:
        """Leaves the unwritten lines where the next run will find them.

        Returns:
            Their file, or ``None`` if they are only in this process's memory.
        """
        with suppress(OSError):
            self._file.truncate(self._end)
        self._file.seek(0)
        overflow = _overflow_path(self.path, self._file.readall())
        is_on_disk = _store(overflow, bytes(self.unwritten), overflow)
        if overflow != self._overflow:
            _discard(self._overflow)
        return overflow if is_on_disk else None

    def close(self) -> None:
        """Closes the file, which releases its lock."""
        self._file.close()


def read_file(path: Path) -> bytes:
    """Reads a journal's text, with any lines in its overflow."""
    stored = path.read_bytes()
    return stored + _read_overflow(_overflow_path(path, stored))


def rescue(data: bytes) -> tuple[Path, bool]:
    """Keeps a whole journal that has no file of its own.

    Returns:
        The path that resumes it, and whether it is on disk. If not, the path
        works only in this process.
    """
    path = _temporary_folder() / f"pzne-{secrets.token_hex(_NAME_BYTES)}.jsonl"
    return path, _store(path, data, _overflow_path(path, b""))


def write_whole(path: Path, data: bytes, private: bool = False) -> None:
    """Writes a file so that a failure leaves the old one as it was."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(_NAME_BYTES)}")
    try:
        draft.touch(_OWNER_ONLY if private else _USUAL_MODE, exist_ok=False)
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def unused_path(path: Path) -> Path:
    """Finds the first free path of ``name.1.ext``, ``name.2.ext``, ..."""
    number = 1
    while (free := path.with_stem(f"{path.stem}.{number}")).exists():
        number += 1
    return free


def _temporary_folder() -> Path:
    """Returns the temporary folder, or the current one if there is none."""
    try:
        return Path(tempfile.gettempdir())
    except OSError:  # every candidate is full
        return Path.cwd()


def _overflow_path(path: Path, stored: bytes) -> Path:
    """Names an overflow by the file's text too, to follow only that text."""
    key = hashlib.sha256(os.fsencode(path.resolve()) + stored).hexdigest()
    return _temporary_folder() / f"pzne-overflow-{key[:_KEY_DIGITS]}.jsonl"


def _read_overflow(overflow: Path) -> bytes:
    """Reads an overflow's lines, if there are any."""
    if overflow in _in_memory:
        return _in_memory[overflow]
    return overflow.read_bytes() if overflow.exists() else b""


def _store(path: Path, lines: bytes, overflow: Path) -> bool:
    """Tells whether a disk took lines. If not, memory has them as overflow."""
    try:
        write_whole(path, lines, private=True)
    except OSError:
        _in_memory[overflow] = lines
        return False
    _in_memory.pop(overflow, None)
    return True


def _discard(overflow: Path) -> None:
    """Deletes an overflow, wherever it is."""
    _in_memory.pop(overflow, None)
    with suppress(OSError):
        overflow.unlink()


def _lock(file: FileIO, path: Path) -> None:
    """Locks until the file is closed or the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise RuntimeError(
            f"The journal {path} is locked: another run is writing to it. Wait"
            " for that run to end, or choose another path."
        ) from None
    _open_files.add(file)


def _release_in_child() -> None:
    """Keeps a forked worker from holding a lock after its parent is gone."""
    for file in _open_files:
        if not file.closed:
            with open(os.devnull, "wb") as nothing:
                os.dup2(nothing.fileno(), file.fileno())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)
