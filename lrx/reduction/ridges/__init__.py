"""Ridges over a range of parameters: keeping their identity, and the profiles and POD modes that they share."""
