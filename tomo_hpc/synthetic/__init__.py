"""Made-up earths and their data, for the demo, the examples and the benchmarks."""
