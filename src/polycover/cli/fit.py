"""`polycover fit`."""

from typing import TYPE_CHECKING, Annotated

from polycover.cli import flags
from polycover.cli.modelling import requested_estimator, show_summary, summarise
from polycover.cli.paths import check_output
from polycover.cli.progress import showing_progress
from polycover.cli.reading import point_out_doubtful_features, read_whole, with_reading_flags

if TYPE_CHECKING:
    from polycover.storage.tables import ReadOptions

_SIZE_HELP = "The share of rows kept for calibration; raised, up to half, if labels are scarce."


@with_reading_flags
def fit(
    data: flags.Data,
    *,
    targets: flags.Targets,
    output: flags.ModelOutput,
    method: flags.Method = "auto",
    score: flags.Score = "auto",
    shape: flags.Shape = "any",
    confidence_level: flags.Level = 0.9,
    calibration_size: Annotated[float, flags.flag("--calibration-size", "P", _SIZE_HELP)] = 0.25,
    seed: flags.Seed = 0,
    group: flags.Group = None,
    source: flags.Source = None,
    keep_rows: flags.KeepRows = False,
    ignore: flags.Ignore = None,
    carry: flags.Carry = None,
    as_json: flags.Json = False,
    reading: "ReadOptions",
) -> None:
    """Train a model on a table, and calibrate its regions.

    Every column but the targets is a feature. Features and labels may be missing.
    """
    check_output(output, data)
    with showing_progress():
        from polycover.tabular.fitting import Roles, fit_table

        estimator = requested_estimator(method, score, shape, confidence_level, seed)
        table = read_whole(data, reading, targets, ignore, carry)
        roles = Roles.of(table, targets, group, source)
        point_out_doubtful_features(table, roles.features)
        model, n_trained = fit_table(
            estimator, table, roles, calibration_size=calibration_size, keep_rows=keep_rows
        )
        summary = summarise(model, table, n_trained, output)
        model.save(output)
    show_summary(summary, as_json)
