"""Drop the rows that spreadsheets add to the data: empty ones, and a last row of totals."""

import re
from collections.abc import Iterator

import polars as pl

from polycover.storage.tables.formats.cells import ROW

_BLANK = r"^[-\s]*$"  # a row of dashes is a rule under the header, or says "no unit"
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal|合计|合計|итого):?")


def without_filler(blocks: Iterator[pl.DataFrame], notes: list[str]) -> Iterator[pl.DataFrame]:
    """Yield the blocks that hold data. The last comes after all notes have been made."""
    held, empty = None, 0
    for block in blocks:
        filled = _without_empty_rows(block)
        empty += block.height - filled.height
        if filled.height == 1 and held is not None and _total_label(filled):
            held = pl.concat([held, filled])
        elif filled.height:
            if held is not None:
                yield held
            held = filled
    if empty:
        notes.append(f"Skipped {empty:,} empty row{'s' * (empty > 1)}.")
    if held is None:
        return
    if held.height > 2 and (label := _total_label(held)):
        notes.append(f"Skipped the last row ({held[ROW][-1]}), which is labelled {label!r}.")
        held = held.head(-1)
    yield held


def _without_empty_rows(block: pl.DataFrame) -> pl.DataFrame:
    # Most blocks have no candidate left after the first column.
    empty = block
    for name in block.columns[:-1]:
        empty = empty.filter(empty[name].str.contains(_BLANK).fill_null(True))
        if empty.is_empty():
            return block
    return block.join(empty.select(ROW), on=ROW, how="anti", maintain_order="left")


def _total_label(block: pl.DataFrame) -> str | None:
    """The last row's first cell, if it says "Total" and is not a category of its column."""
    cells = zip(block.columns[:-1], block.row(-1), strict=False)
    name, cell = next((name, cell) for name, cell in cells if cell and cell.strip())
    return cell if _TOTAL.fullmatch(cell.strip()) and (block[name] == cell).sum() == 1 else None
