"""The generation methods, and the interface that they share with those of plugins."""
