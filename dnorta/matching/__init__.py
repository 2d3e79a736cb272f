"""Between base and output: bounds, pair solving, repair, and why a target cannot be met."""
