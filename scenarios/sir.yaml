# The classical SIR epidemic. Try: epicli run sir.yaml --plot sir.png
name: sir
description: The classical SIR epidemic, solved and simulated
population: 10_000
time: {horizon: 120}              # days
disease:
  R0: 2.5
  # An exponential period has no memory. For one that has: {dist: gamma, mean: 5, sd: 2.5}
  infectious: {dist: exponential, mean: 5}
initial: {infected: 20}
engines:
  deterministic:                  # the limit of a large population
  stochastic: {replicates: 200, seed: 1}
