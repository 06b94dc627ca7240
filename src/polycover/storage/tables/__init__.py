"""Tables in and out: files as people save them become frames fit for a model, and back."""

from polycover.storage.tables.identifiers import identifier_like
from polycover.storage.tables.names import choose_columns
from polycover.storage.tables.options import ReadOptions
from polycover.storage.tables.reader import convert_frame, read_batches, read_table
from polycover.storage.tables.table import ColumnSchema, Table, TableSchema
from polycover.storage.tables.writer import TableWriter

__all__ = [
    "ColumnSchema",
    "ReadOptions",
    "Table",
    "TableSchema",
    "TableWriter",
    "choose_columns",
    "convert_frame",
    "identifier_like",
    "read_batches",
    "read_table",
]
