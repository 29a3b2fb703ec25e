"""What can be said of a fit beyond its error: standard errors, shares, cancellation and notes."""
