# Markov SEIR: a latent period slows the epidemic, but leaves its final size as in SIR.
name: seir
description: SIR with a latent period, and a band from the central limit theorem
population: 100_000
time: {horizon: 180}
disease:
  R0: 2.5
  latent: {dist: exponential, mean: 3}
  infectious: {dist: exponential, mean: 5}
initial: {exposed: 60, infectious: 40}
engines:
  deterministic:
  fluctuations:                   # standard deviations, with no simulation
