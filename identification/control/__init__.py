"""Putting a model to use: other tools' forms of it, response tables, and controller settings."""
