"""From headings and cells to matrices."""
