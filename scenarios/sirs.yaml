# Immunity ends suddenly, after a random time. Waves die down to an endemic level;
# give the duration a small spread, {dist: gamma, mean: 6 months, sd: 3 weeks}, and they persist.
name: sirs
description: Immunity that ends, and waves that settle to an endemic level
population: 100_000
time: {horizon: 2 years}
disease:
  R0: 2.5
  infectious: {dist: exponential, mean: 7}
  immunity:
    duration: {dist: exponential, mean: 6 months}
initial: {infected: 200}
engines:
  deterministic:
  stochastic: {replicates: 20, seed: 1}
