"""Checks a store against its model, and shows the result."""
