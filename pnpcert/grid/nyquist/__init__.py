"""The direct verdict on one known network: its modes, counted from scans alone."""
