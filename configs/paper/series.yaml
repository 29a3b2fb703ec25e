# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 5 (id fig6): a series that no expansion represents exactly; 20 terms reach round-off.
# The figure sweeps the snapshots from 0 to 10 and the profiles from 0 to 4.
parameters: {mu: 100}
domain: {t: [0, 1], x: [-1, 1]}
quadrature: {rule: trapezoid, points: 129}
target: sum(cos(2*pi*(k*sqrt(mu)/10*t + x))/factorial(k), k, 1, 20)
basis: {snapshots: {mu: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}}
profiles:
  - {profile: cos(2*pi*xi), count: 4}
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm: {method: grid, particles_per_axis: 5, delta: 1/3, iterations: 100}
