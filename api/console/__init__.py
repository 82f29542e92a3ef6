"""The web console: static files that use the public routes, and nothing else, from a browser."""
