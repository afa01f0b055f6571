"""Steering, patterns, harmonic-domain and constrained beamformers, and their metrics."""
