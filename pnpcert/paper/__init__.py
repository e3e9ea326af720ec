"""The paper's own studies."""
