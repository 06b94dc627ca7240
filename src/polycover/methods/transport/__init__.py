"""Ranks and regions from optimal transport to the unit ball."""

from polycover.methods.base import Method
from polycover.methods.transport.entropic import EntropicOT
from polycover.methods.transport.exact import ExactOT

METHODS: tuple[Method, ...] = (ExactOT(), EntropicOT())
