"""Editing a model: stated channels, reconciled gains, and the grades that those leave."""
