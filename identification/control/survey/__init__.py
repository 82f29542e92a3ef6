"""All the loops of a plant at once: finding them, ranking them, and tracing oscillations."""
