"""Text, times, files and workers: what every level may use."""
