"""The prediction-error machinery that every polynomial and process model is fitted with."""
