"""Methods with options, to pass as `method=` in place of a name."""

from polycover.methods.ball import Ball
from polycover.methods.ellipsoid import Ellipsoid
from polycover.methods.marginal import Bonferroni, Sidak
from polycover.methods.maximum import Max
from polycover.methods.transport.exact import ExactOT

__all__ = ["Ball", "Bonferroni", "Ellipsoid", "ExactOT", "Max", "Sidak"]
