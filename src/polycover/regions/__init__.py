"""Regions: geometry in score space, and its placement around each prediction."""
