"""Speed and memory, each against its target. Run one with `python -m benchmarks.NAME`."""
