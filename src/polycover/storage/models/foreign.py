"""Other libraries' objects, as a type's name and a state of simpler values.

This covers scikit-learn's estimators and all that polycover itself fits, so that most files are
written and read without skops, whose import takes longer than the rest of a command.
"""

import copyreg
import sys
from typing import Any

import numpy as np

from polycover.core.errors import InputError
from polycover.storage.models.trust import TRUSTED, find_type, full_name, name_in_file

#: Safe as `put_together` builds them, though not with any arguments, as a skops blob might.
NUMPY_TYPES = {
    "numpy.ndarray",
    "numpy.ma.MaskedArray",
    "numpy.random.Generator",
    "numpy.random.RandomState",
}
_TREE = "sklearn.tree._tree.Tree"
_BUNCH = "sklearn.utils._bunch.Bunch"
_LOSSES = "sklearn._loss._loss."
_LEFT_TO_SKOPS = ("numpy.", "scipy.")  # it knows which of their types are safe


def take_apart(value: Any) -> tuple[str, Any] | None:
    """The name and the state, or None for an object that is more than its attributes."""
    kind, name = type(value), full_name(type(value))
    if kind is np.ndarray and value.dtype == object:
        return name, (value.shape, list(value.flat))
    if kind is np.ma.MaskedArray:
        return "numpy.ma.MaskedArray", (value.data, value.mask)
    if kind is np.random.Generator and type(bits := value.bit_generator) is np.random.PCG64:
        return "numpy.random.Generator", (bits.seed_seq.state, bits.state)  # type: ignore[attr-defined]
    if kind is np.random.RandomState and value.get_state(False)["bit_generator"] == "MT19937":
        return "numpy.random.RandomState", value.get_state(False)
    if name == _TREE:
        return name, value.__reduce__()[1:]
    if name == _BUNCH:
        return name, dict(value)
    if name.startswith(_LOSSES) and name in TRUSTED:
        return name, [
            getattr(value, each) for each in ("quantile", "delta") if hasattr(value, each)
        ]
    return None if name.startswith(_LEFT_TO_SKOPS) else _attributes(value)


def _attributes(value: Any) -> tuple[str, Any] | None:
    kind = type(value)
    if kind.__new__ is not object.__new__:
        return None
    match value.__reduce_ex__(2):
        case (copyreg.__newobj__, [_], dict() | None as state, None, None):  # type: ignore[attr-defined]
            if getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind:
                raise InputError(
                    f"The class {kind.__qualname__} cannot be found again when the file is "
                    "loaded. Define it at the top level of a module."
                )
            return name_in_file(kind), state
    return None


def put_together(name: str, state: Any) -> Any:
    """The reverse of `take_apart`, for a name that has passed `check_consent`."""
    kind: Any = find_type(name)
    if kind is np.ndarray:
        shape, items = state
        return np.fromiter(items, object, len(items)).reshape(shape)
    if kind is np.ma.MaskedArray:
        return kind(state[0], state[1])
    if name.startswith(_LOSSES):
        return kind(*state)
    if kind is np.random.Generator:
        bits = np.random.PCG64(np.random.SeedSequence(**state[0]))
        bits.state = state[1]
        return kind(bits)
    if kind is np.random.RandomState:
        (generator := kind()).set_state(state)
        return generator
    if name == _BUNCH:
        return kind(**state)
    if name == _TREE:
        return _with_state(kind(*state[0]), state[1])
    return _with_state(object.__new__(kind), state)


def _with_state(value: Any, state: dict[str, Any] | None) -> Any:
    if state is not None and hasattr(value, "__setstate__"):
        value.__setstate__(state)
    elif state is not None:
        vars(value).update(state)
    return value
