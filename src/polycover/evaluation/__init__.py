"""Measuring regions, comparing methods, and showing both."""
