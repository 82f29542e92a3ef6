"""Finding the modes of the posterior."""
