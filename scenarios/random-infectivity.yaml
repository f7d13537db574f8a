# Each case draws an infectivity curve of their own: see them with `epicli plot` on this file.
# The limit depends only on the mean curve; the fluctuations depend on the whole law.
name: random-infectivity
description: Each case has an infectivity curve of their own
population: 20_000
time: {horizon: 120}
disease:
  R0: 2
  latent: {dist: uniform, low: 1, high: 3}
  infectious: {dist: gamma, mean: 7, sd: 3}
  infectivity: {shape: triangle, peak_after: 1.5}
initial: {infected: 100}
engines:
  deterministic:
  stochastic: {replicates: 100, seed: 1}
  fluctuations:
