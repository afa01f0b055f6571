"""Directions of sources, their number, and their tracks."""
