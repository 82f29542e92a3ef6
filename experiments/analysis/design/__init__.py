"""Proposing a test from a rough settling time or an earlier model."""
