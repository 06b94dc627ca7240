"""Weka's ARFF, dense or sparse. Values are interpreted as they would be in a CSV file."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from polycover.core.errors import InputError
from polycover.storage.tables.formats.cells import Cells, text_block
from polycover.storage.tables.names import distinct_names

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_FIELD = re.compile(rf"[,\t]\s*((?:\d+\s+)?(?:{_QUOTED})|[^,\t]*) *")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_CELLS_PER_BLOCK = 1 << 19

Lines = Iterator[tuple[int, str]]


def recognises(text: str) -> bool:
    """Whether the first line that is not a comment declares a relation."""
    return re.match(r"(?i)(?:\s*+%.*+)*+\s*+@relation\s", text) is not None


def read(texts: Iterator[str]) -> Cells:
    """The cells of an ARFF file, given as blocks of lines."""
    numbered = enumerate((line.strip() for text in texts for line in text.split("\n")[:-1]), 1)
    lines = ((at, line) for at, line in numbered if line and not line.startswith("%"))
    declared, zeros = _attributes(lines)
    names = distinct_names(declared)

    def blocks(_: Sequence[str]) -> Iterator[pl.DataFrame]:
        while chunk := list(islice(lines, _CELLS_PER_BLOCK // len(names) + 1)):
            records = [_record(line, at, zeros) for at, line in chunk]
            yield text_block([at for at, _ in chunk], records, names)

    return Cells(names, blocks)


def _attributes(lines: Lines) -> tuple[list[str], list[str]]:
    """The names, and the value that each takes where a sparse row leaves it out."""
    names: list[str] = []
    zeros: list[str] = []
    for at, line in lines:
        if line.lower().startswith("@data") and names:
            return names, zeros
        if line.lower().startswith("@relation"):
            continue
        if not (found := _ATTRIBUTE.match(line)) or found[2].lower().startswith("relational"):
            raise InputError(
                f"Row {at} ({line[:40]!r}) does not declare a plain attribute. "
                "Write it as `@attribute NAME TYPE`."
            )
        names.append(_value(found[1]))
        nominal = found[2].startswith("{")
        zeros.append(_value(_fields(found[2].strip("{} "))[0]) if nominal else "0")
    raise InputError("The ARFF file has no @data line. Check that it is complete.")


def _record(line: str, at: int, zeros: list[str]) -> list[str]:
    if line.startswith("{") and line.endswith("}"):
        return _sparse_record(line[1:-1].strip(), at, zeros)
    fields = _fields(line)
    if len(fields) != len(zeros):
        raise InputError(
            f"Row {at} has {len(fields)} values for {len(zeros)} attributes. "
            "Give one for each, with ? for a missing value."
        )
    return [_value(field) for field in fields]


def _sparse_record(entries: str, at: int, zeros: list[str]) -> list[str]:
    record = zeros.copy()
    for entry in _fields(entries) if entries else ():
        found = re.fullmatch(r"(\d+)\s+(.+)", entry)
        if not found or int(found[1]) >= len(zeros):
            raise InputError(
                f"Row {at} has the entry {entry!r}. Write a position below {len(zeros)}, "
                "a space and a value."
            )
        record[int(found[1])] = _value(found[2])
    return record


def _fields(line: str) -> list[str]:
    return [field.strip() for field in _FIELD.findall("," + line)]


def _value(field: str) -> str:
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), field[1:-1])
    return "" if field == "?" else field
