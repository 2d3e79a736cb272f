"""The frozen record of a fitted model, and how it is summed up for people."""
