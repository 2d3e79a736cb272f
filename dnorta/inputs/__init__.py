"""What users hand in: workflow files, tables, and data to learn from."""
