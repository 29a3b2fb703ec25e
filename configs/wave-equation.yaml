# No solution is given, only the equation and its initial conditions. lrx finds d'Alembert's.
#   lrx fit configs/wave-equation.yaml
parameters: {c: 0.4}
domain: {t: [0, 1], x: [0, 1]}
target:
  equation: u_tt = c^2*u_xx
  conditions:
    - {at: {t: 0}, equation: u = exp(-200*(x - 0.5)^2)}
    - {at: {t: 0}, equation: u_t = 0}
profiles:
  - {profile: gaussian, count: 2}
