# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Table 1, case 1: the basis is exact, and the ridges must end at zero. Here t and x are the paper's x1 and x2.
parameters: {mu1: 0.4, mu2: 2, mu3: 0.3, mu4: 5}
domain: {t: [0, 1], x: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: >
  min(1/4, max(1/4 - x, 0))/mu1 + min(1/4, max(2/4 - x, 0))/mu2
  + min(1/4, max(3/4 - x, 0))/mu3 + min(1/4, max(4/4 - x, 0))/mu4
basis:                            # the thermal block's four solutions
  - min(1/4, max(1/4 - x, 0))
  - min(1/4, max(2/4 - x, 0))
  - min(1/4, max(3/4 - x, 0))
  - min(1/4, max(4/4 - x, 0))
profiles:
  - {profile: sin(10*xi), count: 2}
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm: {method: grid, particles_per_axis: 11, delta: 1/3, iterations: 200, tolerance: 1e-14}
