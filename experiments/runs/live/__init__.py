"""A run as a process holds it: its locks, its marker file, its recorder, and recovery."""
