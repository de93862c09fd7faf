"""Each module with a `main()` is a benchmark; `python -m benchmarks` runs them. See docs/benchmarks.md."""
