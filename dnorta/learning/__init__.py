"""From a table of observations to a request that imitates it."""
