"""Runs at rest: their documents, tables and exports, imports, and the models fitted to them."""
