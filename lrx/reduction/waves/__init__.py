"""Waves whose shapes all parameter values share, and whose paths, widths and amplitudes vary with them."""
