"""Bytes in, alerts, maps and catalogue rows out."""
