# Recovery gives no immunity, so the share infected settles at 1 - 1/R0.
name: sis
description: No immunity, so the disease becomes endemic
population: 5_000
time: {horizon: 150}
disease:
  R0: 1.5
  infectious: {dist: exponential, mean: 5}
  immunity: none
initial: {infected: 2%}
engines:
  deterministic:
  stochastic: {replicates: 100, seed: 1}
  fluctuations:
