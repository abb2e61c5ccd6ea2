"""Pydantic artifacts, records and settings."""
