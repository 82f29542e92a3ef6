"""Output rotation: one model of all outputs, for ill-conditioned plants."""
