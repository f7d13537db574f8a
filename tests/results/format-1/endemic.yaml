# Format 1, frozen with the result beside it: every later release must read both. Do not edit them.
name: endemic
version: 1
population: 2_000
time: {horizon: 6 months, step: 2 weeks}
disease:
  contact_rate: 0.3
  infectious: {dist: exponential, mean: 1 week}
  immunity: {duration: {dist: exponential, rate: 0.05}}
initial: {infected: 100, recovered: 30%}
engines:
  deterministic:
  stochastic: {replicates: 10, seed: 1, keep: summary}
  persistence:
