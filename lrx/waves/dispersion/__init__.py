"""Dispersion curves: the statistic band by band, its peaks linked into modes, and a term for each mode."""
