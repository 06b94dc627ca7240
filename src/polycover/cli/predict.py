"""`polycover predict`."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polycover.cli import flags
from polycover.cli.messages import describe_guarantee, note, show_json
from polycover.cli.paths import check_output
from polycover.cli.progress import showing_progress
from polycover.cli.reading import noting, with_reading_flags
from polycover.core.errors import InputError

if TYPE_CHECKING:
    from polycover.storage.tables import ReadOptions, Table, TableWriter
    from polycover.tabular.model import TableModel
    from polycover.tabular.prediction import TablePredictor

_NEW_HELP = f"{flags.TABLE_HELP} Or a folder of Parquet files, which needs Dask."
_OUTPUT_HELP = "A .csv, .tsv, .parquet, .json or .jsonl file. By default, CSV on standard output."
_ADAPT_HELP = "Weight the calibration rows to look like NEW. The guarantee becomes asymptotic."
_BOX = "The _lower and _upper columns are a box around each region, which may be smaller."


@with_reading_flags
def predict(
    model_file: flags.ModelFile,
    new: Annotated[str, typer.Argument(metavar="NEW", help=_NEW_HELP)],
    *,
    output: Annotated[
        str, flags.flag("-o --output", "FILE", _OUTPUT_HELP, show_default=False)
    ] = "-",
    confidence_level: flags.OtherLevel = None,
    carry: Annotated[list[str] | None, flags.flag("--carry", "A,B", "Columns to copy.")] = None,
    adapt: Annotated[bool, flags.flag("--adapt", None, _ADAPT_HELP)] = False,
    clip: Annotated[float | None, flags.flag("--clip", "W", "The most weight for --adapt.")] = None,
    scheduler: flags.Scheduler = None,
    trust: flags.Trust = None,
    as_json: flags.Json = False,
    reading: "ReadOptions",
) -> None:
    """Give each new row a prediction and a region.

    Writes a_pred, a_lower and a_upper for each target a; lower and upper are a box around the
    region. Where NEW has the targets, `inside` says whether they lie in the region itself.
    """
    if clip is not None and not adapt:
        raise InputError("--clip limits the weights of --adapt. Give that too.")
    if as_json and output == "-":
        raise InputError("The table and the --json summary would share standard output. Give -o.")
    is_partitioned = scheduler is not None or (new != "-" and Path(new).is_dir())
    if is_partitioned:
        _check_partitioned(output, adapt, reading)
    elif output != "-":
        check_output(Path(output), model_file, new)

    with showing_progress(writes_to_stdout=output == "-"):
        from polycover.storage.tables import TableWriter
        from polycover.tabular.model import TableModel
        from polycover.tabular.prediction import TablePredictor, read_new_rows

        writer = TableWriter(None if is_partitioned else output)
        model, ratio = TableModel.load(model_file, trust or ()), None
        if adapt:
            model, ratio = _adapt(model, new, reading, clip)
        predictor = TablePredictor(model, confidence_level, ratio)
        if is_partitioned:
            summary = _write_partitions(predictor, new, output, carry or [], scheduler)
        else:
            summary = _write(predictor, read_new_rows(model, new, reading, carry or ()), writer)
    if as_json:
        show_json({"output": output, **summary, "note": _BOX})
    else:
        note(*_in_words(summary, output), _BOX)


def _check_partitioned(output: str, adapt: bool, reading: "ReadOptions") -> None:
    if output == "-":
        raise InputError("Partitioned Parquet is written to a new folder. Name it with -o.")
    if adapt or reading != type(reading)():
        raise InputError("--adapt and the flags for reading a table need one file, without Dask.")


def _adapt(model: "TableModel", new: str, reading: "ReadOptions", clip: float | None) -> Any:
    from polycover.tabular.adaptation import adapt
    from polycover.tabular.prediction import read_new_rows

    if new == "-" or (Path(new).exists() and not Path(new).is_file()):
        raise InputError("--adapt reads NEW twice, which a pipe does not allow. Save it to a file.")
    return adapt(model, (batch.frame for batch in read_new_rows(model, new, reading)), clip=clip)


def _write(
    predictor: "TablePredictor", batches: Iterable["Table"], writer: "TableWriter"
) -> dict[str, Any]:
    import polars as pl

    from polycover.tabular.prediction import INSIDE, check_distinct

    counts = Counter(rows=0, unbounded=0, labelled=0, inside=0)
    with writer:
        for batch in noting(batches):
            region = predictor.region(batch.frame)
            results = predictor.columns(region, batch.frame)
            check_distinct(batch.carried.columns, results.columns)
            writer.write(pl.DataFrame([*batch.carried, *results]))
            unbounded = results.select(pl.any_horizontal(pl.col(pl.Float64).is_infinite()).sum())
            counts.update(rows=results.height, unbounded=unbounded.item())
            if INSIDE in results.columns:
                counts.update(labelled=results[INSIDE].count(), inside=int(results[INSIDE].sum()))
    ratio = predictor.ratio
    return {
        **counts,
        "effective_sample_size": None if ratio is None else ratio.effective_sample_size_,
        "guarantee": describe_guarantee(region.guarantee),
    }


def _write_partitions(
    predictor: "TablePredictor", new: str, output: str, carry: list[str], scheduler: str | None
) -> dict[str, Any]:
    from polycover.tabular.cluster import on_cluster
    from polycover.tabular.frames import predict_folder

    with on_cluster(scheduler):
        guarantee = predict_folder(predictor, Path(new), Path(output), carry)
    return {"guarantee": describe_guarantee(guarantee)}


def _in_words(summary: dict[str, Any], output: str) -> Iterable[str]:
    if output != "-":
        yield (
            f"Wrote {summary['rows']:,} rows to {output}."
            if "rows" in summary
            else f"Wrote {output}."
        )
    if size := summary.get("effective_sample_size"):
        yield f"Adapted to these features: the effective sample size is {size:,.0f} rows."
    yield f"Guarantee ({summary['guarantee']['kind']}): {summary['guarantee']['statement']}"
    if count := summary.get("labelled"):
        yield f"Inside: {summary['inside'] / count:.1%} of the {count:,} fully labelled rows."
    if count := summary.get("unbounded"):
        yield f"Unbounded: {count:,} of the {summary['rows']:,} regions."
