"""Prefect flows: the DAGs, and what runs them."""

import headsmith.tasks  # noqa: F401  (turns telemetry off before any flow imports Prefect)
