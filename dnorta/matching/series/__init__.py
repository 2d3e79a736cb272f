"""Correlations across time: the process that has them, or the closest one."""
