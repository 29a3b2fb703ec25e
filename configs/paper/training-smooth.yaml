# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 8, for `lrx train`: transport at speed mu^(-1/2). The paper gives no initial conditions; this one is smooth.
domain: {t: [0, 1], x: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: sin(pi*(x - t/sqrt(mu)))
profiles: ["sin(pi*xi)"]
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm: {method: grid, particles_per_axis: 121, delta: 1/3, iterations: 100, tolerance: 1e-14}
training:
  parameters: {mu: [0.1, 1]}
  samples: 10
