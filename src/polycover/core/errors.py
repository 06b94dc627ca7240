"""What polycover raises and warns. Every message names the cause and the remedy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class PolycoverError(Exception):
    """Base of every error that polycover raises on purpose."""


class InputError(PolycoverError, ValueError):
    """The data, a file or an option cannot be used as given."""


class SolverError(PolycoverError, RuntimeError):
    """A solver could not certify its answer, so no region is returned."""


class PolycoverWarning(UserWarning):
    """The result stands, but is weaker or larger than the caller may expect."""


def warn(message: str) -> None:
    """Warn at the first line outside polycover, which is the one the user can change."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    depth, frame = 1, _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, PolycoverWarning, stacklevel=depth)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is told in the block. Unlike `catch_warnings`, it is safe on threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
