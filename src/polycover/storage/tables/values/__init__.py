"""From cells to the numbers and text that a model takes."""
