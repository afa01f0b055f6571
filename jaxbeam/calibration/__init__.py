"""Microphones learned from measurements, or from a recording."""
