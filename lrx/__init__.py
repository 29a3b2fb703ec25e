"""Linear/Ridge expansions."""
