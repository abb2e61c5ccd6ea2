"""Prefect tasks: load artifacts, call one function, store artifacts."""

import os

# Prefect sends usage statistics as soon as it is imported, unless these are set first.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
os.environ.setdefault("PREFECT_LOGGING_LEVEL", "WARNING")
