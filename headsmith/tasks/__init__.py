"""Prefect tasks: load artifacts, call one function, store artifacts."""
