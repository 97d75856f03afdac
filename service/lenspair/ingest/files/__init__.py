"""Finding and reading the files in folders and archives."""
