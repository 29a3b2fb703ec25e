"""The fit that gives measured waves their shapes, bent paths, widths and amplitudes, as terms of an expansion."""
