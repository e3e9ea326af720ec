"""Devices as equations, linearised or scanned in time."""
