# A shock that forms, bends and goes round a ring.
#   python configs/solver/traffic.py
#   lrx train configs/solver/traffic.yaml
target: {value: u, variables: [t, x]}    # how to read each snapshot
profiles: [{profile: wave, count: auto, period: 1}]
training:
  tolerance: 3e-2
  snapshots:
    - {file: snapshots/density-0.1.npz, density: 0.1}
    - {file: snapshots/density-0.14.npz, density: 0.14}
    - {file: snapshots/density-0.18.npz, density: 0.18}
    - {file: snapshots/density-0.22.npz, density: 0.22}
    - {file: snapshots/density-0.26.npz, density: 0.26}
    - {file: snapshots/density-0.3.npz, density: 0.3}
