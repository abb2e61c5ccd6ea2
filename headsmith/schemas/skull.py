"""Settings of the skull's uses."""

ESTIMATE = "Estimate, not for clinical or forensic use"
