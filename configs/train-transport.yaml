# A pulse at speed mu^(-1/2), for all mu in a range. One ridge does what takes POD dozens of modes.
#   lrx train configs/train-transport.yaml
domain: {t: [0, 1], x: [0, 1]}
target: exp(-200*(x - t/sqrt(mu) - 0.2)^2)
profiles: [gaussian]
training:
  parameters: {mu: [0.1, 1]}
  tolerance: 1e-8                    # relative, at values that were not trained on
