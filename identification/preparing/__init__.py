"""What comes before a fit: outliers and gaps, thinning, and the test for feedback."""
