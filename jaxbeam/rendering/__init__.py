"""Ambisonics, other arrays and binaural."""
