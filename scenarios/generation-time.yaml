# The renewal equation, from the two things that an outbreak reveals first.
# R0 follows from them: see `epicli analyze`.
name: generation-time
description: An outbreak known only by its doubling and generation times
population: 1_000_000
time: {horizon: 120}
disease:
  doubling_time: 4
  generation_time: {dist: gamma, mean: 5, sd: 2}
initial: {infected: 100, age: stable}
