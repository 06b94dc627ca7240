"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

# Spelt out, since the registries import the numerical stack; a test keeps them equal.
METHOD_NAMES = (
    "auto, ball, bonferroni, sidak, max, ellipsoid, density, exact-ot, entropic-ot, "
    "empirical-copula, vine, vine-plugin, vine-onestep, gaussian-copula, ellipsoid-union, "
    "scenario-removal, scenario-relaxation"
)
TABLE_HELP = "CSV, TSV, Excel, Parquet or ARFF, perhaps compressed; - for standard input."


def flag(name: str, metavar: str | None, text: str, **options: Any) -> Any:
    return typer.Option(*name.split(), metavar=metavar, help=text, **options)


Data = Annotated[str, typer.Argument(metavar="DATA", help=TABLE_HELP)]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
ModelOutput = Annotated[Path, flag("-o --output", "FILE", "The model file to write.")]
Targets = Annotated[list[str], flag("--targets", "A,B", "The columns of true values.")]
Ignore = Annotated[list[str] | None, flag("--ignore", "A,B", "Columns to leave out.")]
Score = Annotated[
    str, flag("--score", "NAME", "How errors are measured: auto, residual, local or quantile.")
]
Level = Annotated[
    float, flag("--confidence-level", "P", "The probability of holding all the true values.")
]
OtherLevel = Annotated[
    float | None, flag("--confidence-level", "P", "Another level than the model's own.")
]
Seed = Annotated[int, flag("--seed", "N", "Seeds every random choice.")]
Trust = Annotated[
    list[str] | None, flag("--trust", "NAME", "Let the model file build this type. Repeatable.")
]
Scheduler = Annotated[
    str | None, flag("--scheduler", "ADDRESS", "Run on the Dask cluster with this scheduler.")
]
Json = Annotated[bool, flag("--json", None, "Print the summary as JSON.")]
