"""Work that runs apart from the sampling loop, and outlives the process that queued it."""
