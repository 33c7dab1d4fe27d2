"""Benchmarks. Each has a make target, and prints Markdown."""
