"""The faces that users call: with a model, and without one."""
