"""The benchmarks of a whole study. Run each from bench/, as `python -m studies.NAME`."""
