"""The experiments of Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345)."""
