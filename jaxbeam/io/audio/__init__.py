"""Recordings in, and audio out."""
