# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Table 1, case 2. The paper gives no initial condition; this one is sin(10*x).
parameters: {mu: 1}
domain: {t: [0, 1], x: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: sin(10*(x - mu*t))
basis:                            # the thermal block's four solutions
  - min(1/4, max(1/4 - x, 0))
  - min(1/4, max(2/4 - x, 0))
  - min(1/4, max(3/4 - x, 0))
  - min(1/4, max(4/4 - x, 0))
profiles:
  - {profile: sin(10*xi), count: 1}
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm: {method: grid, particles_per_axis: 121, delta: 1/3, iterations: 200, tolerance: 1e-14}
