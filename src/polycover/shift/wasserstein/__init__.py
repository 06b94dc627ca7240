"""Wasserstein-regularized conformal prediction (Xu et al. 2025)."""
