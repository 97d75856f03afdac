"""Messages, and their way to each channel."""
