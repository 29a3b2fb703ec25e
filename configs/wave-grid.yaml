# The same waves by the particle grid algorithm of Greif, Junk and Urban.
#   lrx fit configs/wave-grid.yaml
parameters: {mu: 0.8}
domain: {t: [0, 1], x: [0, 1]}
quadrature: {rule: trapezoid, points: 129}
target: 0.5*sin(10*(x + mu*t)) + 0.5*sin(10*(x - mu*t))
basis: [1, t, x]                     # not needed here: its coefficients end at zero
profiles:
  - {profile: sin(10*xi), count: 2}
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm:
  method: grid
  particles_per_axis: 11             # 11^2 particles, since there are two unknowns
  delta: 1/3                         # the share of the way that a particle moves to its best neighbour
  iterations: 100
  tolerance: 1e-14
