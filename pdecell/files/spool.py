"""The frames of an unfinished run on disk, from which it can resume.

A NetCDF file can be left unreadable by a kill in mid-write. So frames are appended to a plain
file, and a checkpoint that is replaced in one step says how much of that file is complete.
"""

import os
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pdecell.errors import InputError, SolverError
from pdecell.solvers.problem import Checkpoint, Frame

if os.name == "posix":
    import fcntl

_SUFFIX, _CHECKPOINT = ".partial", "checkpoint.npz"
_DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class Spool:
    """The folder OUT.nc.partial. `identity` stands for the study that it belongs to."""

    def __init__(self, output: Path, identity: str, seed: int | None) -> None:
        self.folder = output.with_name(output.name + _SUFFIX)
        self._seed = -1 if seed is None else seed
        self.frames_done = 0
        self._identity = identity
        self._checkpoint = self.folder / _CHECKPOINT
        self._file: BinaryIO

    @staticmethod
    def stored_seed(output: Path) -> int | None:
        """The seed of the unfinished run for `output`, if there is one."""
        try:
            with np.load(output.with_name(output.name + _SUFFIX) / _CHECKPOINT) as stored:
                seed = int(stored["_progress"][2])
        except _DAMAGE:
            return None
        return seed if seed >= 0 else None

    def __enter__(self) -> "Spool":
        try:
            self.folder.mkdir(exist_ok=True)
            self._file = (self.folder / "frames").open("a+b", buffering=0)
        except OSError as error:
            raise self._cannot_write(error) from error
        try:
            if os.name == "posix":
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(
                f"Another run is writing {self.folder}. Wait for it, or choose another output."
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self._checkpoint.exists():
            shutil.rmtree(self.folder, ignore_errors=True)

    def resume(self) -> Checkpoint | None:
        """The solver's state at the last complete frame, or None if there is none."""
        if not self._checkpoint.exists():
            self.clear()
            return None
        try:
            with np.load(self._checkpoint) as stored:
                state = dict(stored)
            identity, (count, length, _) = str(state.pop("_identity")), state.pop("_progress")
            if os.fstat(self._file.fileno()).st_size < length:
                raise EOFError("frames are missing")
        except _DAMAGE as error:
            raise InputError(
                f"{self.folder} is damaged ({error}). Run without --resume to start again."
            ) from None
        if identity != self._identity:
            raise InputError(
                f"{self.folder} belongs to a different model, settings or version of pdecell. "
                "Restore those, or run without --resume to start again."
            )
        self._file.truncate(length)
        self.frames_done = int(count)
        return state

    def clear(self) -> None:
        self._checkpoint.unlink(missing_ok=True)
        self._file.truncate(0)

    def append(self, frame: Frame, state: Checkpoint) -> None:
        draft = self.folder / "checkpoint.draft.npz"
        try:
            with open(self._file.fileno(), "ab", closefd=False) as file:
                _write_frame(file, frame)
            progress = [self.frames_done + 1, os.fstat(self._file.fileno()).st_size, self._seed]
            np.savez(
                draft, allow_pickle=False, _identity=self._identity, _progress=progress, **state
            )
            os.replace(draft, self._checkpoint)
        except OSError as error:
            raise self._cannot_write(error) from error
        self.frames_done += 1

    def frames(self) -> Iterator[Frame]:
        with (self.folder / "frames").open("rb") as file:
            for _ in range(self.frames_done):
                yield _read_frame(file)

    def _cannot_write(self, error: OSError) -> SolverError:
        return SolverError(
            f"Cannot write to {self.folder}: {error.strerror or error}. "
            "Make room, then carry on with --resume."
        )


def _write_frame(file: BinaryIO, frame: Frame) -> None:
    """Compress by leaving out zeros. The digits of the other values would not shrink."""
    parts = [np.asarray(getattr(frame, field.name), dtype=float) for field in fields(Frame)]
    shapes = np.array([(part.ndim, *part.shape, 0, 0)[:3] for part in parts])
    values = np.concatenate([part.ravel() for part in parts])
    kept = values != 0
    for block in (shapes, np.packbits(kept), values[kept]):
        file.write(block.tobytes())


def _read_frame(file: BinaryIO) -> Frame:
    table = np.frombuffer(file.read(24 * len(fields(Frame))), np.int64).reshape(-1, 3)
    shapes = [tuple(row[1 : 1 + row[0]]) for row in table]
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
    bits = np.frombuffer(file.read((ends[-1] + 7) // 8), np.uint8)
    kept = np.unpackbits(bits, count=ends[-1]).view(bool)
    values = np.zeros(ends[-1])
    values[kept] = np.frombuffer(file.read(8 * int(np.count_nonzero(kept))))
    parts = [p.reshape(shape)[()] for p, shape in zip(np.split(values, ends), shapes, strict=False)]
    masses = parts[0] if np.ndim(parts[0]) else None
    return Frame(masses, *parts[1:])  # type: ignore[arg-type]
