"""Wrinkles that come and go with an expression (Raman et al. 2022)."""
