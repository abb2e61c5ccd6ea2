"""The algorithms, each callable without Prefect."""
