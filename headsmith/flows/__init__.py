"""Prefect flows: the DAGs, and nothing else."""
