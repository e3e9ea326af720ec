"""One module for each scanner whose files are recognised."""
