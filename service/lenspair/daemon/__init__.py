"""The long-running service: the stream, its background work and its health."""
