"""Fetching from GraceDB what the archive lacks."""
