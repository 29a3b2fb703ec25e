# The speed grows with x, so the pulse speeds up and widens. lrx finds its shape, path and width from the equation alone.
#   lrx fit configs/curved-characteristics.yaml
domain: {t: [0, 1], x: [0, 2]}
target:
  equation: u_t + (0.5 + 0.5*x)*u_x = 0
  conditions:
    - {at: {t: 0}, equation: u = exp(-200*(x - 0.3)^2)}
profiles:
  - {profile: wave, count: auto}
