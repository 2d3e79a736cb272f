"""From a fitted model to rows: in memory, lazily, in a Zarr store, or in a table file."""
