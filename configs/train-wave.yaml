# A wave with two parameters: the stiffness, and the share that runs to the left.
#   lrx train configs/train-wave.yaml
domain: {t: [0, 1], x: [0, 1]}
target: share*sin(10*(x + sqrt(k)*t)) + (1 - share)*sin(10*(x - sqrt(k)*t))
profiles:
  - {profile: sin, count: 2}
training:
  parameters: {k: [0.25, 4], share: [0, 1]}
  tolerance: 1e-8
