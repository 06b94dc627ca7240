import io

import polars as pl
import pytest

from polycover.core.errors import InputError
from polycover.storage.tables import read_batches, read_table

FIT = "Size,code,day,y\n1.5,A,13/02/1970,1\n2.5,B,14/02/1970,2\n3.5,C,15/02/1970,3\n"


@pytest.fixture
def schema(save):
    return read_table(save(FIT, "fit.csv")).schema


def batches(path, schema, **options):
    return list(read_batches(path, schema, required=["Size", "code", "day"], **options))


def test_columns_are_read_as_they_were_at_fit(save, schema):
    path = save("New homes\nid; DAY ;code;size;unused\n007;01/02/1970;01;4,5;?!\n")
    [table] = batches(path, schema, optional=["y"], carry=["ID", "day"])
    assert table.frame.to_dicts() == [{"Size": 4.5, "code": "01", "day": 31}]
    assert table.carried.to_dicts() == [{"id": "007", "DAY": "01/02/1970"}]
    assert any("as when fitting" in note for note in table.notes)


def test_parquet_after_csv(tmp_path, schema):
    new = pl.DataFrame({"y": [2], "code": [7.0], "size": ["4"], "day": [31], "id": [2**60 + 1]})
    new.cast({"day": pl.Date}).write_parquet(tmp_path / "new")
    [table] = batches(tmp_path / "new", schema, optional=["y"], carry=["id"])
    assert table.frame.to_dicts() == [{"Size": 4, "code": "7", "day": 31, "y": 2}]
    assert table.carried.item() == 2**60 + 1


def test_an_empty_column_keeps_its_type(save, schema):
    [table] = batches(save("size,code,day,id\n,,,1\n"), schema)
    assert table.frame.dtypes == [pl.Float64, pl.String, pl.Float64]
    assert table.frame.rows() == [(None, None, None)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sise,code,day\n1,A,1970-01-01\n", "needs the column 'Size'. Did you mean 'sise'"),
        ("size,code,day\nbig,A,1970-01-01\n", "Row 2, column 'size'"),
        ("size,code,day\n1,A,45306\n", "not a date"),
        ("size,size,code,day\n1,2,A,1970-01-01\n", "ambiguous"),
    ],
)
def test_files_that_do_not_fit_the_schema(save, schema, content, message):
    with pytest.raises(InputError, match=message):
        batches(save(content), schema)


def test_a_feature_is_not_taken_for_a_target_of_another_case(save):
    schema = read_table(save("t,T\n1,2\n")).schema
    [table] = read_batches(save("t\n5\n"), schema, required=["t"], optional=["T"])
    assert table.frame.to_dicts() == [{"t": 5}]


def test_batches_add_up_to_the_table(save, small_blocks):
    path = save("a;b\n" + "".join(f"{i},5;w{i % 3}\n\n" for i in range(300)))
    whole = read_table(path)
    parts = list(read_batches(path, whole.schema, required=["a", "b"], batch_rows=7))
    assert max(part.frame.height for part in parts) == 7
    assert pl.concat(part.frame for part in parts).equals(whole.frame)
    assert sorted(note for part in parts for note in part.notes) == sorted(whole.notes)


def test_a_decimal_mark_cannot_change_between_batches(save, small_blocks):
    schema = read_table(save("a,b\n1,2\n")).schema
    path = save("a\tb\n" + "1.234\t1\n" * 100 + "1\t1\n" * 100 + "1,5\t1\n")
    with pytest.raises(InputError, match=r"Row 202.*--decimal"):
        list(read_batches(path, schema, required=["a", "b"]))


def test_the_first_batch_comes_before_the_input_is_used_up(monkeypatch, schema, small_blocks):
    stream = io.BytesIO(b"size,code,day\n" + b"1,A,1970-01-01\n" * 100_000)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(stream))
    assert next(read_batches("-", schema, required=["Size"])).frame.height > 0
    assert stream.tell() < 50_000
