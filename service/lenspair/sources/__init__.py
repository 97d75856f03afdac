"""Where alerts come from, and how their bytes are read."""
