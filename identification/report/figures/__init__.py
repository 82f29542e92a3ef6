"""Pictures of models and records, as plotly figures in plain dictionaries."""
