"""The account that `fit` and `calibrate` give of their model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from polycover.cli.messages import aligned, describe_guarantee, show, show_json

if TYPE_CHECKING:
    from polycover.storage.tables import Table
    from polycover.tabular.model import TableModel

_SAMPLE_ROWS = 200


def summarise(model: "TableModel", table: "Table", n_trained: int, output: Path) -> dict[str, Any]:
    import numpy as np

    from polycover.tabular.prediction import TablePredictor

    estimator, frame = model.estimator, table.frame
    sample = frame.sample(min(_SAMPLE_ROWS, frame.height), seed=0)
    region = TablePredictor(model).region(sample)
    lower, upper = region.bounds()
    return {
        "model": str(output),
        "targets": model.targets,
        "features": model.features,
        "training_rows": n_trained,
        "calibration_rows": frame.height - n_trained,
        "group": model.group,
        "source": model.source,
        "holds_calibration_rows": model.calibration_rows is not None,
        "method": estimator.method_.name,
        "score": estimator.conformity_score_.name,
        "choice": estimator.selection_.reason,
        "tried": [
            {"score": trial.score.name, "method": trial.method.name, "width": trial.width}
            for trial in estimator.selection_.trials
        ],
        "guarantee": describe_guarantee(region.guarantee),
        "median_widths": dict(zip(model.targets, np.median(upper - lower, axis=0), strict=True)),
    }


def show_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        show_json(summary)
        return
    guarantee, kept = summary["guarantee"], summary["holds_calibration_rows"]
    trained = f"{summary['training_rows']:,} to train, " if summary["training_rows"] else ""
    widths = (f"{name} {width:,.6g}" for name, width in _rounded(summary["median_widths"]))
    rows = {
        "Saved": summary["model"] + ", with a copy of the calibration rows" * kept,
        "Targets": ", ".join(summary["targets"]),
        "Features": str(len(summary["features"])),
        "Rows": f"{trained}{summary['calibration_rows']:,} to calibrate",
        "Groups": summary["group"] and f"each value of {summary['group']} on its own",
        "Sources": summary["source"] and f"the worst case over {summary['source']}",
        "Method": f"{summary['method']}, on the {summary['score']} score",
        "Why": summary["choice"] if summary["choice"].startswith("Chose") else None,
        "Median width": ", ".join(widths),
        "Guarantee": f"{guarantee['statement']} ({guarantee['kind']})",
    }
    show(aligned((name, text) for name, text in rows.items() if text))


def _rounded(widths: dict[str, float]) -> list[tuple[str, float]]:
    return [(name, float(f"{width:.3g}")) for name, width in widths.items()]
