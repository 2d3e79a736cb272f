"""Families, and the quantile tables that every marginal becomes."""
