"""`zeros`, `pulse` and `frequency`: continuous models from separate open-loop tests."""
