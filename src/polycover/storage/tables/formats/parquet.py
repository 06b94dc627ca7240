"""Parquet files, whose columns keep their own types."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from polycover.core.errors import InputError
from polycover.storage.tables.formats.cells import ROW, Cells
from polycover.storage.tables.names import distinct_names

_CELLS_PER_BLOCK = 1 << 21


def read(path: Path) -> Cells:
    """The cells of a Parquet file. Only the columns needed are decoded."""
    with _explained():
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        stored = scan.collect_schema().names()
        height = scan.select(pl.len()).collect().item()
    names = distinct_names(stored)

    def blocks(needed: Sequence[str]) -> Iterator[pl.DataFrame]:
        columns = scan.select(pl.nth(names.index(name)).alias(name) for name in needed)
        step = max(_CELLS_PER_BLOCK // max(len(needed), 1), 1)
        # Slices, because polars' own batches are read ahead of a slow consumer.
        for start in range(0, height, step):
            with _explained():
                block = columns.slice(start, step).collect()
            rows = pl.int_range(start + 1, min(start + step, height) + 1, eager=True)
            yield block.with_columns(rows.alias(ROW))

    return Cells(names, blocks)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"The Parquet file is damaged or cut short ({reason}). Get a fresh copy."
        ) from error
