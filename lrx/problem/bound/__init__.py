"""A bound on the error of an approximate solution of an equation, from its residuals. See docs/equations.md."""
