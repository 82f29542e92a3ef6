"""The named methods, with a file or a folder for each family."""
