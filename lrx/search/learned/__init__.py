"""The default search when profiles are learned: projection pursuit, with all directions refitted together."""
