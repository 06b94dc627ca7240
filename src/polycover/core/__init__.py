"""The conformal rank, guarantees, errors and input checks."""
