"""The one pipeline into the archive, and all that feeds it."""
