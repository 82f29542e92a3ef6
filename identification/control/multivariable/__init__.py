"""Controllers for a whole unit, tried on its likely plants; and its model against new data."""
