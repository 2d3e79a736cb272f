"""Zarr: where a store is, how it is laid out, how it resumes, and how it is exported."""
