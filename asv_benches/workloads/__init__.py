"""The problems that asv tracks and that ``python -m asv_benches`` compares with the peers."""
