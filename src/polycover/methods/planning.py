"""How many calibration rows a goal needs."""

from dataclasses import fields, replace

from polycover.core.checks import check_count
from polycover.core.errors import InputError
from polycover.core.rank import Level, as_level
from polycover.methods.base import Method
from polycover.methods.registry import as_method


def rows_needed(
    confidence_level: Level,
    method: str | Method = "ellipsoid",
    *,
    n_targets: int = 1,
    beta: float | None = None,
) -> int:
    """Use before collecting data: the fewest calibration rows that give a bounded region.

    With just that many the region must hold nearly all of them; more rows make it smaller. Rows
    for training, or for learning a shape, come on top.

    Parameters
    ----------
    confidence_level : float
        The coverage to reach.
    method : str or an object from polycover.methods
        The method that will calibrate.
    n_targets : int
        The length of a score.
    beta : float, optional
        Reach the level in all but this share of calibrations. By default, the method's own.

    Returns
    -------
    int
    """
    chosen, level = as_method(method), as_level(confidence_level)
    check_count("n_targets", n_targets)
    if beta is not None:
        if "beta" not in {option.name for option in fields(chosen)}:
            raise InputError(f"{chosen.name!r} has no high-confidence mode. Leave beta out.")
        chosen = replace(chosen, **{"beta": beta})
    return chosen.rows_needed(level, n_targets)
