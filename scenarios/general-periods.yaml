# Periods may follow any law, and depend on each other.
# `epicli compare` shows what a Markov model with the same means would miss.
name: general-periods
description: SEIR with realistic, correlated periods
population: 100_000
time: {horizon: 150}
disease:
  R0: 2.5
  latent: {dist: weibull, mean: 3, sd: 1}
  infectious: {dist: gamma, mean: 5, sd: 2}
  correlation: 0.5                # a long latent period tends to precede a long illness
initial: {infected: 100}
engines:
  deterministic:
  stochastic: {replicates: 20, seed: 1}
