"""One self-contained HTML page on a verified store."""
