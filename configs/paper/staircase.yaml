# From Greif, Junk and Urban, "Linear/Ridge expansions" (arXiv:2107.04345).
# Figure 4 (id fig4b): eight jumps. The figure sweeps particles_per_axis over 2, 3 and 4.
domain: {t: [0, 1], x: [-1, 1]}
quadrature: {rule: trapezoid, points: 129}
target: sum(step(x + t*cot(j*pi/9)), j, 1, 8)
profiles:
  - {profile: step, count: 8}
particle_map:
  direction: {t: free, x: 1}
  offset: 0
algorithm: {method: grid, particles_per_axis: 4, delta: 1/3, iterations: 100, tolerance: 1e-14}
