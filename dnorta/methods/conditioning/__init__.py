"""Rows that meet conditions, for any method whose rows are those of correlated normals."""
