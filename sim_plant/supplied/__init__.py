"""Twins that a user supplies: a model file, a Python class or an FMU."""
