"""Scenario calibration: shape and size from the same rows."""

from polycover.methods.base import Method

METHODS: tuple[Method, ...] = ()
