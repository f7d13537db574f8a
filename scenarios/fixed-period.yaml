# With fixed periods the limit is a delay equation. The final size is that of `seir`,
# but the wave comes earlier and is higher.
name: fixed-period
description: SEIR in which everyone's periods are the same
population: 100_000
time: {horizon: 120}
disease:
  R0: 2.5
  latent: 3                       # a bare value is fixed
  infectious: 5
initial: {infected: 100, age: stable}   # ages of infection as in steady growth
engines:
  deterministic:
  stochastic: {replicates: 20, seed: 1}
