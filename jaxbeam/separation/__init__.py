"""Talkers in rooms."""
