"""Estimators, weights and their expected error."""
