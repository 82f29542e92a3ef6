"""Runs that refit as they go, steer towards what is least known, and stop at a goal."""
