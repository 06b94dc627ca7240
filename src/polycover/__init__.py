"""Multivariate conformal prediction."""
