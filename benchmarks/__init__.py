"""Comparisons with the peers. Run ``python -m benchmarks --help`` at the root of a clone."""
