"""Calibration that heeds what is known of each row."""

from typing import Any

from polycover.methods.base import Goal, Method, Rule, Scores


def calibrate_rule(method: Method, learned: Any, rows: Scores, goal: Goal) -> Rule:
    """Size a learned shape on calibration rows."""
    return method.calibrate(learned, rows, goal)
