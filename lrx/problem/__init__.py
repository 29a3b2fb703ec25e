"""An Experiment as one separable least-squares problem: weighted rows, fixed columns and ridge columns."""
