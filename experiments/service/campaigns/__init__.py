"""Campaigns: several experiments in a row, once or on a schedule, with drift between rounds."""
