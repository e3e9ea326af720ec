"""Whole jobs, from files or arrays to results. The public API and the commands both call these."""
