"""One module for each container that a scan comes in."""
