"""How far to trust a fit: intervals, residual tests, gain directions, warnings and grades."""
