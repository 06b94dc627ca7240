"""Prediction on data frames, in memory or partitioned by Dask."""

import secrets
import shutil
from collections.abc import Collection, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import polars as pl

from polycover.core.atomic import draft_beside
from polycover.core.errors import InputError
from polycover.core.guarantee import Guarantee
from polycover.core.progress import report
from polycover.core.rank import Level, as_level
from polycover.estimators.regressor import ConformalRegressor
from polycover.storage.tables import choose_columns, convert_frame
from polycover.storage.tables.names import matches
from polycover.tabular.cluster import import_dask
from polycover.tabular.model import TableModel
from polycover.tabular.prediction import INSIDE, TablePredictor, check_distinct

Frame = TypeVar("Frame")


def predict_table(
    model: ConformalRegressor | str | PathLike[str],
    table: Frame,
    *,
    confidence_level: Level | None = None,
    carry: Sequence[str] = (),
    trusted: Collection[str] = (),
) -> Frame:
    """Use to get regions as the columns of a table, on one machine or, through Dask, on many.

    Parameters
    ----------
    model : ConformalRegressor fitted on a frame, or the path of a model file
        Give a file from the command line by its path: the file knows how columns were read, and
        which holds the groups.
    table : pandas, polars or Dask frame, (n, any)
    confidence_level : float, optional
        By default, the model's own.
    carry : sequence of str
        Columns to copy to the front of the result.
    trusted : collection of str
        As in `load`.

    Returns
    -------
    frame of the same kind and index, lazy for Dask
        `a_pred`, `a_lower` and `a_upper` for each target a; lower and upper are a box around the
        region. If `table` has the targets, `inside` says whether they lie in the region itself,
        and is null where one is missing.
    """
    if isinstance(model, str | PathLike):
        known = TableModel.load(model, trusted)
    else:
        known = TableModel(model)
    return predict_frame(TablePredictor(known, confidence_level), table, carry)


def predict_frame(predictor: TablePredictor, table: Any, carry: Sequence[str] = ()) -> Any:
    is_dask = nw.dependencies.is_dask_dataframe(table)
    if not (
        is_dask or isinstance(table, pl.DataFrame) or nw.dependencies.is_pandas_dataframe(table)
    ):
        raise InputError(f"Expected a pandas, polars or Dask frame, not {type(table).__name__}.")
    if predictor.confidence_level is not None:
        as_level(predictor.confidence_level)
    names = [name for name in table.columns if isinstance(name, str)]
    present = [found for name in predictor.model.carry for found in matches(name, names)]
    asked = choose_columns([carry] if isinstance(carry, str) else carry, names)
    predict = partial(_predict_eagerly, carry=list(dict.fromkeys([*present, *asked])))
    if not is_dask:
        return predict(table, predictor)
    # As one task the model travels once to each worker, and is sent again if a worker is lost.
    shared = import_dask("dask").delayed(
        predictor, f"polycover-{secrets.token_hex(16)}", traverse=False
    )
    return table.map_partitions(predict, shared, meta=predict(table._meta, predictor))


def predict_folder(
    predictor: TablePredictor, source: Path, output: Path, carry: Sequence[str] = ()
) -> Guarantee:
    """Partitioned Parquet in, and one file a partition out. The folder appears only when whole."""
    if output.exists() or source.resolve() in output.resolve().parents:
        raise InputError(f"Cannot write {output}: name a new folder, outside {source}.")
    if not output.resolve().parent.is_dir():
        raise InputError(f"Cannot write {output}: the folder to hold it does not exist.")
    frames = import_dask("dask.dataframe")
    try:
        table = frames.read_parquet(str(source.resolve()), index=False)
    except ValueError as error:
        raise InputError(f"{source}: Cannot be read as Parquet ({error}).") from error
    if table.columns.empty:
        raise InputError(f"{source} holds no Parquet files. Give a file, or a folder of them.")
    predicted = predict_frame(predictor, table, carry)
    # One row now, so that what would fail or warn on every worker does so here.
    guarantee = predictor.region(_as_fitted(predictor.model, _first_row(table))).guarantee
    draft = draft_beside(output.resolve())
    digits = len(str(table.npartitions))
    try:
        report(f"Predicting {table.npartitions:,} partitions")
        predicted.to_parquet(
            str(draft), write_index=False, name_function=lambda at: f"part.{at:0{digits}}.parquet"
        )
        draft.rename(output)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return guarantee


def _first_row(table: Any) -> Any:
    for partition in table.partitions:
        if len(row := partition.map_partitions(lambda part: part.head(1)).compute()):
            return row
    raise InputError("There are column names but no rows of data. Check the export.")


def _predict_eagerly(table: Any, predictor: TablePredictor, carry: list[str]) -> Any:
    frame = _as_fitted(predictor.model, table)
    parts = [predictor.predict(part) for part in _batches(frame, predictor.model.batch_rows)]
    results = pl.concat(parts)
    check_distinct(carry, results.columns)
    if isinstance(table, pl.DataFrame):
        return pl.DataFrame([*(table[name] for name in carry), *results])
    out = table[carry].assign(**{column.name: column.to_numpy() for column in results})
    return out.astype({INSIDE: "boolean"}) if INSIDE in results.columns else out


def _as_fitted(model: TableModel, table: Any) -> Any:
    if model.schema is None:
        return table
    frame = table if isinstance(table, pl.DataFrame) else pl.from_pandas(table)
    return convert_frame(frame, model.schema, required=model.features, optional=model.targets)


def _batches(frame: Any, size: int) -> list[Any]:
    rows = nw.from_native(frame, eager_only=True)
    return [rows[start : start + size].to_native() for start in range(0, max(len(rows), 1), size)]
