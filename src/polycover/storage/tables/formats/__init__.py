"""From bytes to named cells: one module per file format, and the steps they share."""
