# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 1, case 2: the cost on a start grid of 129 x 129 particles.
domain: {x1: [0, 1], x2: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: cos(x1 + 2*x2) + cos(x1 - 0.5*x2)
profiles: [cos(xi), cos(xi)]
particle_map:
  direction: {x1: 1, x2: free}
  offset: 0
algorithm: {method: grid, particles_per_axis: 129, iterations: 0}
