"""Boxes whose sides follow the dependence between the targets' errors."""

from polycover.methods.base import Method
from polycover.methods.copula.empirical import EmpiricalCopula
from polycover.methods.copula.gaussian import GaussianCopula
from polycover.methods.copula.scaled_box import Vine
from polycover.methods.copula.semiparametric import VineOneStep, VinePlugin

METHODS: tuple[Method, ...] = (
    EmpiricalCopula(),
    Vine(),
    VinePlugin(),
    VineOneStep(),
    GaussianCopula(),
)
