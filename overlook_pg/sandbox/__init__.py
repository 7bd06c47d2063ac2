"""A private PostgreSQL with real data in it, for the demo, the tests and the benchmarks."""
