"""Comparisons with the peers. Each module lists its own in `SUITES`, the slow ones in `LONG`."""
