"""Servers and data for development, tests and benchmarks. None of this ships in the wheel."""
