"""Errors of shapes against scans, and of landmarks against labels."""
