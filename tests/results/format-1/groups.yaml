# Format 1, frozen with the result beside it: every later release must read both. Do not edit them.
name: groups
version: 1
time: {horizon: 10 weeks, step: 5, start_date: 2020-03-01}
disease:
  R0: 2.5
  latent: {dist: uniform, low: 36 hours, high: 2.5}
  infectious: {dist: gamma, mean: 5, sd: 2.5}
  infectivity: {shape: triangle, peak_fraction: 0.2}
groups:
  - {name: city, population: 12_000}
  - {name: forêt, population: "8,000", contact: 0.8}
mixing:
  contacts: [[3, 1], [1.5, 2]]
initial: {infected: 2%, age: stable}
interventions:
  - {start: 2020-03-11, end: 200, contact: 0.3}
engines:
  deterministic: {tolerance: 1e-5, age_density: true}
  stochastic: {replicates: 12, seed: 1}
  fluctuations: {paths: 2, seed: 2, covariance: [infected]}
  extinction: {below: 100, simulate: 200, seed: 3}
