"""From a fitted model to rows: in memory, lazily, in a store, or in a table file."""
