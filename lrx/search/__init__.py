"""The searches for directions and offsets. They know nothing of files or the terminal."""
