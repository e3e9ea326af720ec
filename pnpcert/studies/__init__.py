"""Networks, modes, placements, regions and advice."""
