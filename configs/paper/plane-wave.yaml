# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 7 (id fig8): two plane waves. The paper gives no domain.
domain: {x1: [-1, 1], x2: [-1, 1], x3: [-1, 1]}
quadrature: {rule: trapezoid, points: 17}
target: sin((x2 - x1)/sqrt(2) - 1) + sin((x3 - x2)/sqrt(2) - 1)
profiles:
  - {profile: sin(xi), count: 2}
particle_map:
  direction: free
  offset: -1
algorithm: {method: grid, particles_per_axis: 4, delta: 1/3, iterations: 300}
