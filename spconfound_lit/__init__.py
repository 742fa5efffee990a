"""Regression when a map may be confounding it."""
