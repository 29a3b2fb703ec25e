# Two ridges hidden in six variables. Neither their directions nor their shapes are given.
#   lrx fit configs/many-variables.yaml
domain: {a: [-1, 1], b: [-1, 1], c: [-1, 1], d: [-1, 1], f: [-1, 1], g: [-1, 1]}
quadrature: {rule: sobol, points: 4096}
target: tanh(a + 2*b - c) + exp(-(b - d + f + 0.5*g)^2)
profiles:
  - {profile: learn, count: auto}
