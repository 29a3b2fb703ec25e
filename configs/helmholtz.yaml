# Three plane waves, recovered from the Helmholtz equation and their values on the boundary.
#   lrx fit configs/helmholtz.yaml
parameters: {k: 12}
domain: {x: [0, 1], y: [0, 1]}
quadrature: {points: 65}
target:
  equation: u_xx + u_yy + k^2*u = 0
  conditions:
    - at: boundary
      equation: u = sum(cos(k*(x*cos(j) + y*sin(j)) + j)/j, j, 1, 3)
profiles:
  - {profile: cos, count: 3}
