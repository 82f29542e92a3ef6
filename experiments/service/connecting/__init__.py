"""Getting from a device to an installed plant file, and from a server's history to a run."""
