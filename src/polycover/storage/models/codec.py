"""Values as JSON, with arrays and other libraries' models as members beside it."""

import dataclasses
import io
import math
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import numpy as np

from polycover.core.stored import Stored
from polycover.storage.models.foreign import dump_foreign, load_foreign


class Encoder:
    """Collects members as it encodes; a value that is met twice is stored once."""

    def __init__(self) -> None:
        self.members: dict[str, bytes] = {}
        self._stored: dict[int, tuple[Any, str]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.integer | np.float64 | np.str_):
            value = value.item()
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        if kind is Fraction:
            return {"fraction": [value.numerator, value.denominator]}
        if kind in (tuple, list):
            return {kind.__name__: [self.encode(item) for item in value]}
        if kind is dict:
            return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if Stored.classes.get(kind.__name__) is kind:
            fields = {name: self.encode(item) for name, item in _state(value).items()}
            return {"object": [kind.__name__, fields]}
        return {"member": self._store(value)}

    def _store(self, value: Any) -> str:
        if id(value) not in self._stored:
            if type(value) is np.ndarray and not value.dtype.hasobject:
                buffer = io.BytesIO()
                np.save(buffer, value, allow_pickle=False)
                name, content = f"{len(self.members)}.npy", buffer.getvalue()
            else:
                name, content = f"{len(self.members)}.skops", dump_foreign(value)
            # Holding the value keeps its id from passing to another.
            self._stored[id(value)], self.members[name] = (value, name), content
        return self._stored[id(value)][1]


def _state(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return dict(vars(value))


class Decoder:
    """Builds only plain values, `Stored` classes, and what `load_foreign` lets through."""

    def __init__(self, members: dict[str, bytes], trusted: Collection[str]) -> None:
        self._members, self._trusted = members, trusted
        self._loaded: dict[str, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case {"float": str(text)}:
                return float(text)
            case {"fraction": [int(numerator), int(denominator)]}:
                return Fraction(numerator, denominator)
            case {"tuple": list(items)}:
                return tuple(map(self.decode, items))
            case {"list": list(items)}:
                return list(map(self.decode, items))
            case {"dict": list(pairs)}:
                return {self.decode(key): self.decode(item) for key, item in pairs}
            case {"object": [str(name), dict(fields)]}:
                state = {key: self.decode(item) for key, item in fields.items()}
                return _build(Stored.classes[name], state)
            case {"member": str(name)}:
                if name not in self._loaded:
                    self._loaded[name] = self._load(name, self._members.pop(name))
                return self._loaded[name]
            case None | bool() | int() | float() | str():
                return node
        raise ValueError(f"unknown entry {str(node)[:40]}")

    def _load(self, name: str, content: bytes) -> Any:
        if name.endswith(".npy"):
            return np.load(io.BytesIO(content), allow_pickle=False)
        return load_foreign(content, self._trusted)


def _build(kind: type, state: dict[str, Any]) -> Any:
    if dataclasses.is_dataclass(kind):
        return kind(**state)
    estimator = kind()  # options that the file predates keep their defaults
    vars(estimator).update(state)
    return estimator
