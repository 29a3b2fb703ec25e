"""Waves and learned profiles from an equation alone: start on its characteristics, and refine."""
