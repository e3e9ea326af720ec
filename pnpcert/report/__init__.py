"""Results rendered for people and for CI systems. Nothing here decides anything."""
