"""The nouns, frozen and valid once built; 2x2 closed forms; errors, limits and atomic files."""
