"""Decide what a column holds."""

import polars as pl

from polycover.storage.tables.identifiers import is_id_name
from polycover.storage.tables.table import ColumnSchema
from polycover.storage.tables.values.dates import ORDERS, parse_dates, parse_times
from polycover.storage.tables.values.numbers import is_number, split_unit
from polycover.storage.tables.values.text import clean_text, without_missing

_SAMPLE = 5000
_FEW_SPELLINGS = 5


def is_plain(column: pl.Series) -> bool:
    """Whether each cell is one value, rather than a list, record or string of bytes."""
    return not column.dtype.is_nested() and column.dtype not in (pl.Binary, pl.Object)


def infer_column(
    column: pl.Series, markers: tuple[str, ...], notes: list[str], *, numeric: bool
) -> ColumnSchema | None:
    """How to read a column; None if it holds nothing.

    A column that is nearly all of one kind is given that kind, so that its typos are reported
    when it is converted instead of turning it into text.
    """
    name = column.name
    if column.dtype.is_numeric() or column.dtype == pl.Duration:
        values = column.fill_nan(None) if column.dtype.is_float() else column
        return ColumnSchema(name, "number") if values.count() else None
    finite = column.cast(pl.String).cast(pl.Float64, strict=False).is_finite()
    if 0 < finite.sum() == column.count():
        return ColumnSchema(name, "number")
    text = without_missing(clean_text(_spread(column.drop_nulls()), markers)).drop_nulls()
    if text.is_empty():
        text = _spread(without_missing(clean_text(column, markers)).drop_nulls())
    if text.is_empty():
        return None
    numbers = is_number(text)
    if not numeric and _holds_codes(text, numbers):
        notes.append(f"Read {name!r} as text: it has codes such as {text.filter(~numbers)[0]!r}.")
        return ColumnSchema(name, "text")
    if _prevails(text, numbers):
        return ColumnSchema(name, "number")
    bare, units = split_unit(text)
    measured = is_number(bare)
    if _prevails(text, measured) and units.filter(measured).drop_nulls().n_unique() == 1:
        return ColumnSchema(name, "number", unit=units.filter(measured).drop_nulls()[0])
    kind = _other_kind(text, numbers)
    if numeric and kind != "boolean":
        return ColumnSchema(name, "number")
    if kind == "text" and 10 * measured.sum() >= len(text):
        notes.append(
            f"Read {name!r} as text: it mixes values such as {text.filter(measured)[0]!r} "
            f"with {_odd_one(text, measured, units)!r}."
        )
    return ColumnSchema(name, kind)


def _holds_codes(text: pl.Series, numbers: pl.Series) -> bool:
    """Whether whole numbers stand among codes such as AB-123, as in a catalogue."""
    others = text.filter(~numbers)
    codes = others.filter(others.str.contains(r"^[A-Za-z]\S*\d")).n_unique()
    enough = 1 if is_id_name(text.name) else _FEW_SPELLINGS + 1
    digits = text.filter(numbers).str.contains(r"^\d+$")
    return codes >= enough and len(digits) > 0 and digits.all()


def _spread(column: pl.Series) -> pl.Series:
    return column.gather_every(len(column) // _SAMPLE + 1)


def _odd_one(text: pl.Series, measured: pl.Series, units: pl.Series) -> str:
    others = text.filter(~measured | units.ne_missing(units.filter(measured)[0]))
    return others[0]


def _other_kind(text: pl.Series, numbers: pl.Series) -> str:
    if _prevails(text, text.str.to_lowercase().is_in(["true", "false"])):
        return "boolean"
    if 2 * text.str.contains(r"\d").sum() < len(text):
        return "text"
    # Version numbers such as 1.2.10 would pass for dates.
    excluded = numbers | text.str.contains(r"^(?:\d\.\d\d?|\d\d\.\d)\.\d\d$")
    readings = [parse_dates(text, order).is_not_null() for order in ORDERS]
    dates, times = (readings[0] | readings[1]) & ~excluded, parse_times(text).is_not_null()
    kind, fits = ("date", dates) if dates.sum() >= times.sum() else ("time", times)
    return kind if _prevails(text, fits) else "text"


def _prevails(text: pl.Series, fits: pl.Series) -> bool:
    """Whether the cells that do not fit look like typos or markers, not like categories."""
    good, bad = text.filter(fits), text.filter(~fits)
    if 9 * len(bad) <= len(good):
        return True
    if len(bad) <= len(good):
        return bad.n_unique() <= _FEW_SPELLINGS
    return bad.n_unique() == 1 and good.n_unique() > _FEW_SPELLINGS
