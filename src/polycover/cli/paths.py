"""Output paths, checked before the work that they are to hold."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from polycover.core.errors import InputError


def check_output(output: Path, *inputs: str | Path) -> None:
    """Refuse a file that cannot be written, or that is one of the inputs."""
    if str(output) == "-":
        raise InputError("This output cannot go to standard output. Give a file name.")
    if output.is_dir():
        raise InputError(f"Cannot write {output}: it is a folder. Give a file name.")
    if output.exists() and not output.is_file():
        return
    if any(_is_same_file(output, each) for each in inputs):
        raise InputError(f"Writing {output} would overwrite an input. Choose another name.")
    try:
        tempfile.TemporaryFile(dir=output.resolve().parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {output}: {error.strerror}. Choose a folder that exists and is writable."
        ) from error


def _is_same_file(output: Path, source: str | Path) -> bool:
    with suppress(OSError):
        found = os.fstat(0) if source == "-" else Path(source).stat()
        return os.path.samestat(found, output.stat())
    return False
