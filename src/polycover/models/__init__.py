"""Point predictors: fitting them, calling them, and their out-of-fold predictions."""
