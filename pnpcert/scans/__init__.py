"""Scan files of every dialect, all read into the same `Device`."""
