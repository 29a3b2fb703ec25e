# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 3 (id fig4a): quadratic polynomials and four wavelets.
domain: {t: [0, 1], x: [-1, 1]}
quadrature: {rule: trapezoid, points: 129}
target: >
  1 + t + x + t^2 + t*x + x^2
  + mexican_hat(t + x) + haar(t + (sqrt(2) - 1)*x) + morlet(t - x) + relu(t + (sqrt(2) + 1)*x)
basis: {polynomial: 2}
profiles: [mexican_hat, haar, morlet, relu]
particle_map:
  direction: {t: 1, x: free}
  offset: 0
algorithm: {method: grid, particles_per_axis: 6, delta: 1/3, iterations: 1000, tolerance: 1e-14}
