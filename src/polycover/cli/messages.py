"""Notes, warnings and errors on standard error; summaries on standard output."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polycover import Guarantee

# The library speaks of Python's arguments. A quoted name is the user's own, and is left alone.
_FLAGS = {
    r"conformity_score=['\"]([\w-]+)['\"]": r"--score \1",
    r"method=['\"]([\w-]+)['\"]": r"--method \1",
    r"conformity_score": "--score",
    r"confidence_level": "--confidence-level",
    r"calibration_size": "--calibration-size",
    r"random_state": "--seed",
    r"n_splits": "--splits",
    r"(?<=row's )likelihood_ratio": "weight",
    r"set clip\b": "set --clip",
    r"clip the ratios": "set --clip",
    r"^clip must be None or": "--clip must be",
    r"2\*\*32 - 1, a NumPy generator or None": "4294967295",
    r"^y (?=has|holds|must)": "The table of targets ",
    r"pass trusted=\[.*\] to load, or --trust with each name on the command line": (
        "give --trust with each name"
    ),
    r"Calibrate with rows of theirs, or leave out groups for the worst case.*": (
        "Fit again with rows of theirs, or with --source for the worst case over the known ones."
    ),
}
_LEADING_COUNT = re.compile(r"^\d+ (of \d+ )?")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def in_flags(message: str) -> str:
    for pattern, flag in _FLAGS.items():
        message = re.sub(rf"(?<![\w'/.-]){pattern}", flag, message)
    return message


def complain(kind: str, message: str) -> None:
    print(f"{kind}: {_harmless(in_flags(message))}", file=sys.stderr)


def note(*messages: str) -> None:
    for message in messages:
        print(_harmless(message), file=sys.stderr)


def warning_printer() -> Callable[..., None]:
    """A `warnings.showwarning` that says each thing once, though every batch raises it anew."""
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        gist = _LEADING_COUNT.sub("", str(message))
        if gist not in said:
            said.add(gist)
            complain("Warning", str(message))

    return show


def show(lines: Iterable[str]) -> None:
    print(_harmless("\n".join(lines)))


def show_json(summary: dict[str, Any]) -> None:
    print(json.dumps(_strict(summary), indent=2, allow_nan=False))


def describe_guarantee(guarantee: "Guarantee") -> dict[str, Any]:
    return {**asdict(guarantee), "statement": str(guarantee)}


def aligned(rows: Iterable[Iterable[str]]) -> list[str]:
    """Rows of cells as lines with their columns under each other."""
    table = [list(row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _harmless(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return _CONTROL.sub("\ufffd", text)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity; they are written as in output tables."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
