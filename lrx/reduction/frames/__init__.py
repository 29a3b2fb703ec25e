"""Training in two space dimensions: waves as modes in frames that move over a plane.

A frame here is a system of coordinates that shifts, turns and stretches in time, together with the modes that it
carries. The values of one run at one time are an image.
"""
