"""The typed model and its channels, its file, its simulator, and its exports."""
