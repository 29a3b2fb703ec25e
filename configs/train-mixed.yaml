# A thermal block with four conductivities, plus a travelling pulse. POD takes the first, a ridge the second.
#   lrx train configs/train-mixed.yaml
domain: {t: [0, 1], x: [0, 1]}
quadrature: {points: 65}
target: >
  min(1/4, max(1/4 - x, 0))/k1 + min(1/4, max(2/4 - x, 0))/k2
  + min(1/4, max(3/4 - x, 0))/k3 + min(1/4, max(4/4 - x, 0))/k4
  + exp(-50*(x - speed*t - 0.2)^2)
basis: {pod: 6}                      # at most; those that are not needed are dropped
profiles: [gaussian]
training:
  parameters: {k1: [0.1, 10], k2: [0.1, 10], k3: [0.1, 10], k4: [0.1, 10], speed: [0.2, 1]}
  tolerance: 1e-6
