"""Filters, least squares, the optimiser and prediction errors. Nothing here knows a `Record`."""
