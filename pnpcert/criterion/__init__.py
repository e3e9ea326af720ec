"""The test itself, in plain numpy: no files, no solver, no terminal."""
