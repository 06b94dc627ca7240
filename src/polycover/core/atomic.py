"""Replace a file in one step, or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from polycover.core.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Use for every file written, so that an interrupted write leaves the old file whole.

    Yields a binary file beside `path`, which takes its place when the block ends without an
    error. Links are followed and permissions kept. A pipe or device is written directly.
    """
    if _is_device(given := Path(path)):
        with given.open("wb") as device:
            yield device
        return
    target = given.resolve()
    draft = draft_beside(target)
    try:
        with _create(draft, given) as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()


def check_writable(path: Path) -> None:
    """Use before long work, to raise now what `atomic_write` would raise after it."""
    if not _is_device(path):
        _create(draft := draft_beside(path.resolve()), path).close()
        draft.unlink()


def draft_beside(target: Path) -> Path:
    """A hidden, unused name on the same file system, from which a rename is one step."""
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def _is_device(path: Path) -> bool:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    return path.exists() and not path.is_file()


def _create(draft: Path, given: Path) -> BinaryIO:
    try:
        return draft.open("xb")
    except OSError as error:
        raise InputError(
            f"Cannot write {given}: {error.strerror}. Choose a folder that exists and is writable."
        ) from error
