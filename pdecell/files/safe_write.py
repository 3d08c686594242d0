"""Writing a file so that a failure, or another program's hold on it, loses nothing."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdecell.errors import InputError, SolverError


def check_writable(path: Path) -> None:
    """Refuse a bad output path before any work is done."""
    folder = path.resolve().parent
    if path.exists() and not path.is_file():
        raise InputError(f"The output {path} is not a file. Give a file name.")
    if not folder.is_dir():
        raise InputError(f"The folder {folder} of the output does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} cannot be written to. Choose another output.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path beside `path` to write to. It takes the place of `path` only once complete."""
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(4)}.draft{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        raise SolverError(
            f"Cannot write {path}: {error}. Is the disk full? An earlier file there is unchanged."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
