"""From the blocks of a method to the rows of a model: constants, gaps and groups."""
