"""Stores, in Zarr or as Parquet parts: where one is, what it holds, and whose it is."""
