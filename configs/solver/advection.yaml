# A model from a solver's output. The pulse's shape is learned, and shared by all speeds.
#   python configs/solver/advection.py
#   lrx train configs/solver/advection.yaml
target: {value: u, variables: [t, x]}    # how to read each snapshot
profiles: [learn]
training:
  snapshots:
    - {file: snapshots/speed-0.3.npz, speed: 0.3}
    - {file: snapshots/speed-0.4.npz, speed: 0.4}
    - {file: snapshots/speed-0.5.npz, speed: 0.5}
    - {file: snapshots/speed-0.6.npz, speed: 0.6}
    - {file: snapshots/speed-0.7.npz, speed: 0.7}
    - {file: snapshots/speed-0.8.npz, speed: 0.8}
    - {file: snapshots/speed-0.9.npz, speed: 0.9}
    - {file: snapshots/speed-1.0.npz, speed: 1.0}
