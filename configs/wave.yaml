# Two waves that run in opposite directions. lrx finds their speeds.
#   lrx fit configs/wave.yaml
parameters: {mu: 0.8}                # try --param mu=2
domain: {t: [0, 1], x: [0, 1]}
target: 0.5*sin(10*(x + mu*t)) + 0.5*sin(10*(x - mu*t))
profiles:
  - {profile: sin(10*xi), count: 2}
particle_map:                        # xi = a*t + x, with a unknown
  direction: {t: free, x: 1}
  offset: 0
