"""Which files of a folder hold measurements."""

import hashlib
import os
import re
from collections import Counter
from pathlib import Path

from pdecell.errors import InputError
from pdecell.files.text import read_bytes

MOST_BYTES = 2**29  # in all files together
_NOT_DATA = re.compile(
    r"[.~_].*|(readme|licen[cs]e|notes?\b|thumbs\.db|desktop\.ini).*"
    r"|.*\.(md|toml|json|ya?ml|png|jpe?g|gif|tiff?|pdf|svg|nc|py|ipynb|m|r|docx?|log|zip)",
    re.IGNORECASE,
)
_BACKUP = re.compile(r".*(~|\.(bak|bck|bkp|backup|old|orig|save|swp|tmp|xlk)\d*)|#.*#", re.I)


def data_files(paths: list[Path], skipped: list[str]) -> list[Path]:
    """The files that are named, and those in the folders. What is left out goes to `skipped`."""
    files = []
    for path in paths:
        files += _inside(path, skipped) if path.is_dir() else [path]
    files = list({os.path.realpath(path): path for path in files}.values())
    sizes = {path: path.stat().st_size for path in files if path.is_file()}
    if sum(sizes.values()) > MOST_BYTES:
        what = files[0] if len(files) == 1 else f"The total of the {len(files):,} files"
        raise InputError(
            f"{what} is over {MOST_BYTES // 2**20} MiB, the limit for measurements. Give a part "
            "of the data, or read it yourself and pass a DataFrame."
        )
    copies = _copies({path: size for path, size in sizes.items() if path not in paths})
    skipped[:0] = [f"{copy.name} (a copy of {kept.name})" for copy, kept in copies.items()]
    return [path for path in files if path not in copies]


def _inside(folder: Path, skipped: list[str]) -> list[Path]:
    try:
        inside = sorted(folder.iterdir(), key=_natural_order)
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    found, others = [], []
    for item in inside:
        is_backup = bool(_BACKUP.fullmatch(item.name))
        if item.is_file() and not is_backup and not _NOT_DATA.fullmatch(item.name):
            found.append(item)
        elif item.name[0] != ".":
            others.append(item.name + " (a backup)" * is_backup)
    if not found:
        holds = f" It holds: {', '.join(others[:8])}." if others else ""
        raise InputError(f"The folder {folder} has no data files.{holds} Name one that has.")
    skipped += others
    return found


def _copies(sizes: dict[Path, int]) -> dict[Path, Path]:
    """Files with the same bytes as another, each with the one of the shortest name."""
    shared = Counter(sizes.values())
    originals: dict[bytes, Path] = {}
    copies = {}
    for path in sorted(sizes, key=lambda path: len(path.name)):
        if shared[sizes[path]] > 1:
            digest = hashlib.sha256(read_bytes(path, MOST_BYTES, "measurements")).digest()
            if originals.setdefault(digest, path) != path:
                copies[path] = originals[digest]
    return copies


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]
