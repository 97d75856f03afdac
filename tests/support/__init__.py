"""Simulated input and loopback servers for the tests."""
