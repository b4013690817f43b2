"""Penalties on groups of coefficients."""
