"""Boxes whose sides follow the dependence between the targets' errors."""

from polycover.methods.base import Method

METHODS: tuple[Method, ...] = ()
