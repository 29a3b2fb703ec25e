"""The search for waves: what travels, along which path, and which of its parts the data can tell."""
