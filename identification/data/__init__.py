"""The record and the settings, and what comes before a fit: gaps, outliers, thinning, feedback."""
