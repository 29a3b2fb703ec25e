"""Waves over a plane, from arrays of sensors and from movies. `measure` says what travels, and `findings` fits it."""
