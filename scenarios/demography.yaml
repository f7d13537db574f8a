# Immunity is for life, but births refill the susceptibles, and the disease returns in waves.
name: demography
description: SIR with births and deaths, which returns every few years
population: 10_000_000
time: {horizon: 20 years, step: 1 week}
disease:
  R0: 10
  infectious: {dist: exponential, mean: 2 weeks}
demography: {life_expectancy: 70 years}
initial:                          # near the endemic state, where 1/R0 are susceptible
  infected: 1_500
  recovered: 89.7%
