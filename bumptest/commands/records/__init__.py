"""Commands for stored runs and data files."""
