"""The measurements behind docs/figures.md. Each module here runs with `python -m`."""
