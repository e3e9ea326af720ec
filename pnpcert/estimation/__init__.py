"""What samples support: the curve between them, its error and its poles."""
