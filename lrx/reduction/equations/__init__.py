"""Training on an equation: waves that are learned from it alone, and the bound on a model's error."""
