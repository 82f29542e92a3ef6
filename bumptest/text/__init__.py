"""Runs, models and controller settings as the terminal shows them."""
