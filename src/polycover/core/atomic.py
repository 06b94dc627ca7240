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
    given = Path(path)
    if given.is_dir():
        raise InputError(f"Cannot write {given}: it is a folder. Give a file name.")
    if given.exists() and not given.is_file():
        with given.open("wb") as device:
            yield device
        return
    target = given.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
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


def _create(draft: Path, given: Path) -> BinaryIO:
    try:
        return draft.open("xb")
    except OSError as error:
        raise InputError(
            f"Cannot write {given}: {error.strerror}. Choose a folder that exists and is writable."
        ) from error
