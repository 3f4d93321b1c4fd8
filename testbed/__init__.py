"""Real servers on loopback, without Docker, for the tests, the demo and the benchmarks."""
