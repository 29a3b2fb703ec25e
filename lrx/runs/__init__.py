"""How a run is carried out: its clock, checkpoints, files and executors. It knows no mathematics."""
