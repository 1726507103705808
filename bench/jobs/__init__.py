"""Whole jobs: raw data to a path, cross-validated or not. docs/benchmarks.md has the rule."""
