"""A run in its process (`live`) and at rest (`stored`)."""
