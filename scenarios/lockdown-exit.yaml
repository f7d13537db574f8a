# When can the lockdown end? The epidemic is solved until 100 cases are left, and
# a branching process takes over from there: epicli extinction lockdown-exit.yaml
name: lockdown-exit
description: How long a lockdown must be kept for the last case to be over
population: 5_000_000
time: {horizon: 300}
disease:
  R0: 2.5
  latent: {dist: uniform, low: 1.5, high: 2.5}
  infectious: {dist: uniform, low: 7, high: 13}
  infectivity: {shape: triangle, peak_after: 1.5}
initial: {infected: 100}
interventions:
  - {start: 30, R0: 0.7}             # no end: the question is when it may end
engines:
  deterministic:
  extinction: {below: 100}
