# Before vaccination, measles stayed in Britain but kept dying out in Iceland.
# The critical population lies between theirs:
#   epicli persistence measles.yaml                           a Britain of 50 million
#   epicli persistence measles.yaml --set population=150000   an Iceland
name: measles
description: Why measles persisted in Britain and not in Iceland
population: 50_000_000
time: {horizon: 20 years, step: 1 week}
disease:
  R0: 15
  infectious: {dist: exponential, mean: 1 week}
demography: {life_expectancy: 75 years}
initial: {infected: 0.024%, immune: 93.3%}   # near the endemic state
engines:
  deterministic:
  persistence:
