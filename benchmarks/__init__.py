"""Speed, memory and accuracy. `make bench` runs them, and docs/benchmarks.md holds the figures."""
