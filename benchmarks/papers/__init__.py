"""The five papers' experiments, rerun: `python -m benchmarks.papers DATA [lou jung li peyre]`."""
