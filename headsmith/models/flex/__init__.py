"""Wrinkles and pores from a photo (FLEX, Du et al. 2025)."""
