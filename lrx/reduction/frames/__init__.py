"""Training in two space dimensions: waves as modes in frames that move over a plane."""
