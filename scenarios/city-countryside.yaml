# Two patches. Commuters carry infection between them, and a few people move for good.
name: city-countryside
description: An epidemic that spreads from a city to its countryside
time: {horizon: 200}
disease:
  R0: 2.2
  latent: {dist: gamma, mean: 3, sd: 1}
  infectious: {dist: gamma, mean: 5, sd: 2}
groups:
  - {name: city, population: 60_000, initial: {infected: 50}}
  - {name: countryside, population: 40_000, contact: 0.7}
mixing:
  coupling:                       # row: who is exposed; column: by whom
    - [1, 0.01]
    - [0.01, 1]
migration:
  all:                            # rates per day; row: from
    - [0, 0.0002]
    - [0.0003, 0]
interventions:
  - {start: 40, end: 80, contact: 0.6, groups: [city]}
engines:
  deterministic:
  stochastic: {replicates: 20, seed: 1}
