"""A dataset of registered scans: its files, quality flags, splits, changes and reader."""
