# One mass vaccination, and boosters afterwards. `epicli analyze` gives the rate of
# boosting that would keep the disease out.
name: vaccination
description: A mass vaccination and boosters, against waning immunity
population: 1_000_000
time: {horizon: 2 years}
disease:
  R0: 2
  infectious: {dist: gamma, mean: 7, sd: 3}
  immunity:
    duration: 3 months
    waning: {shape: linear, duration: 1 year}
initial: {infected: 100}
vaccination:
  - {at: 20, share: 30%}
  - {start: 1 year, rate: 0.002}  # doses per person and day
