"""Simulation campaigns and the measurements made from them. The daemon never imports this."""
