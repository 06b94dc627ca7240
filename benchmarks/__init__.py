"""Scripts that measure polycover. Run each as `python -m benchmarks.NAME`."""
