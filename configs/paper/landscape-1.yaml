# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 1, case 1: the cost on a start grid of 129 x 129 particles.
domain: {x1: [0, 1], x2: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: 1.6*cos(10*x1 + 10/3*x2) + 0.8*cos(10*x1 - 5*x2)
profiles: [cos(10*xi), cos(10*xi)]
particle_map:
  direction: {x1: 1, x2: free}
  offset: 0
algorithm: {method: grid, particles_per_axis: 129, iterations: 0}
