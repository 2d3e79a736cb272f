"""Checks a store against its model, and reports on it."""
