"""The evidence beside the sky, one factor to a file."""
