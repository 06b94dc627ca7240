import gzip
import io
from datetime import date, datetime

import polars as pl
import pytest

from polycover.core.errors import InputError
from polycover.storage.tables import ReadOptions, read_table

ARFF = """% a comment
@RELATION homes
@attribute 'floor area' numeric
@attribute kind {flat,'town, house'}
@attribute sold date "yyyy-MM-dd"
@data
1.5, 'town, house', 1970-01-03
% another
?,'it\\'s',?
{2 1970-01-02}
{0 4, 1 'town, house', 2 ?}
"""


def test_arff(read):
    assert read(ARFF) == {
        "floor area": [1.5, None, 0, 4],
        "kind": ["town, house", "it's", "flat", "town, house"],
        "sold": [2, None, 1, None],
    }


@pytest.mark.parametrize("row", ["1,flat", "{7 1}", "x,flat,?"])
def test_arff_faults_name_the_row(read, row):
    with pytest.raises(InputError, match="Row 12"):
        read(ARFF + row)


def test_excel_keeps_every_digit_and_reads_dates(workbook):
    rows = [
        [],
        [None, "Sales"],
        [None, "id", "x", 2024, "day", "mixed"],
        [None, "007", 0.1234567890123456, 1, (25570,), "1,5"],
        [],
        [None, "008", 1e-12, 2, (25571.5,), 1.234],
    ]
    table = read_table(workbook(empty=[], data=rows), carry=["id"])
    assert table.frame.to_dict(as_series=False) == {
        "x": [0.1234567890123456, 1e-12],
        "2024": [1, 2],
        "day": [1, 2.5],
        "mixed": [1.5, 1.234],
    }
    assert table.carried["id"].to_list() == ["007", "008"]
    with pytest.raises(InputError, match="Row 7, column 'x'"):
        read_table(workbook(data=[*rows, [None, "009", "oops"]]))


def test_excel_sheets_are_chosen_not_guessed(workbook):
    path = workbook(first=[["a"], [1]], Second=[["a"], [2]])
    with pytest.raises(InputError, match=r"'first', 'Second'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'third'"):
        read_table(path, ReadOptions(sheet="third"))
    for sheet in ("second", "2"):
        assert read_table(path, ReadOptions(sheet=sheet)).frame.item() == 2


def test_parquet_reads_like_its_csv(read):
    frame = pl.DataFrame(
        {
            " n ": [1, None],
            "x": [0.5, float("nan")],
            "kind": pl.Series(["a", "b"], dtype=pl.Categorical),
            "ok": [True, False],
            "day": [date(2024, 1, 2), None],
            "at": [datetime(2024, 1, 2, 3, 4, 5), datetime(1960, 1, 1)],
        }
    )
    buffer = io.BytesIO()
    frame.with_columns(nested=pl.Series([[1], [2]])).write_parquet(buffer)
    assert read(buffer.getvalue()) == read(frame.write_csv())
    assert read(gzip.compress(buffer.getvalue())) == read(frame.write_csv())
    with pytest.raises(InputError, match="cut short"):
        read(buffer.getvalue()[:-20])
