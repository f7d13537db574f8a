# A few cases cause most infections. The limit is unchanged, but most introductions fail.
name: superspreading
description: One case, whose outbreak usually dies out but may explode
population: 2_000
time: {horizon: 150}
disease:
  R0: 2.5
  latent: {dist: gamma, mean: 3, sd: 1.5}
  infectious: {dist: gamma, mean: 5, sd: 2}
  dispersion: 0.2                 # k: the smaller it is, the more cases differ
initial: {infected: 1}
engines:
  deterministic:
  stochastic: {replicates: 2_000, seed: 1}
