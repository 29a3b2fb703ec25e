# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 1, case 3: the cost on a start grid of 129 x 129 particles.
domain: {x1: [0, 1], x2: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: 5*abs(x1 - x2/2 - 1/2) + 0.6*(x1 + x2/3)^2
profiles: [abs(xi - 1/2), xi^2]
particle_map:
  direction: {x1: 1, x2: free}
  offset: 0
algorithm: {method: grid, particles_per_axis: 129, iterations: 0}
