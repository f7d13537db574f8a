# The most active are infected first, so an epidemic reaches herd immunity with fewer people
# than random vaccination would (Britton, Ball and Trapman 2020). The summary gives both levels.
name: activity-groups
description: Unequal activity, which lowers the level of herd immunity
time: {horizon: 150}
disease:
  R0: 2.5
  latent: {dist: gamma, mean: 3, sd: 1}
  infectious: {dist: gamma, mean: 4, sd: 2}
groups:
  - {name: quiet, population: 250_000}
  - {name: average, population: 500_000}
  - {name: active, population: 250_000}
mixing:
  contacts:                       # activities 1/2, 1 and 2; entry = own x other's x other's share
    - [0.0625, 0.25, 0.25]
    - [0.125, 0.5, 0.5]
    - [0.25, 1, 1]
initial: {infected: 200}
