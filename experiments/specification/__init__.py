"""Experiment and plant files, and the plans and limits that they come to."""
