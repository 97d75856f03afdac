"""Trying, once each, everything that the daemon depends on. Nothing is stored or sent."""
