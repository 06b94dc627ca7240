"""Numbers as they are typed: decimal commas, thousands marks, signs and units."""

import polars as pl

_CURRENCY = "[$€£¥₹]"
_UNIT = rf"{_CURRENCY}|%$| [\p{{L}}°][\p{{L}}°/²³]{{0,5}}$|°[CF]?$|(?:kg|mg|km|cm|mm|ml)$"
_WIDE, _NARROW = "０１２３４５６７８９．，－＋−–", "0123456789.,-+--"


def parse_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """Clean text as Float64 under one decimal mark. What is not a number becomes null."""
    plain = text if decimal == "." else text.str.replace_many([".", ","], [",", "."])
    values = plain.cast(pl.Float64, strict=False)
    if values.null_count() == text.null_count():
        return values
    return values.zip_with(values.is_not_null(), _dressed(text, decimal))


def _dressed(text: pl.Series, decimal: str) -> pl.Series:
    text = text.str.replace_many(list(_WIDE), list(_NARROW))
    if decimal == ",":
        text = text.str.replace_many([".", ","], [",", "."])
    text = text.str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", "-${1}${2}")
    # Marks count as thousands only where they fall in threes (or in India's twos).
    grouped = text.str.contains(
        r"^[-+]?[1-9]\d{0,2}(?:(?:[,'’ \u{2009}]\d{3})+|(?:,\d\d)+,\d{3})(?:\.\d*)?$"
    )
    bare = text.str.replace_all(r"[,'’ \u{2009}]", "")
    return bare.zip_with(grouped.fill_null(False), text).cast(pl.Float64, strict=False)


def split_unit(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell without its unit or currency, and that unit (null where there is none)."""
    units = text.str.extract(f"({_UNIT})").str.strip_chars()
    return text.str.replace(_UNIT, "").str.strip_chars(), units


def is_number(text: pl.Series) -> pl.Series:
    """Which cells are numbers under either decimal mark."""
    return parse_numbers(text, ".").is_not_null() | parse_numbers(text, ",").is_not_null()


def evident_decimal(text: pl.Series) -> str | None:
    """The decimal mark under which more of the cells are numbers, if there is one."""
    point, comma = (parse_numbers(text, mark).null_count() for mark in ".,")
    if point == comma:
        return None
    return "." if point < comma else ","
