"""What comes before a fit: segments, outliers and gaps, thinning, and the test for feedback."""
