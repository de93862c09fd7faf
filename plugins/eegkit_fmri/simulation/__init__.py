"""A scanner recording with a known truth, for the demo, the tests and the benchmarks. Not a public interface."""
