"""Choosing what the user left open: delays, orders and the family."""
