# Kermack and McKendrick's endemic model: susceptibility returns with the time since recovery.
name: kermack-mckendrick-1932
description: Susceptibility that returns gradually, with the densities by age
population: 1_000_000
time: {horizon: 18 months, step: 2}
disease:
  R0: 2.5
  infectious: {dist: gamma, mean: 14, sd: 6}
  infectivity: {shape: triangle, peak_fraction: 0.3}
  immunity:
    duration: 2 weeks             # of full immunity
    waning: {shape: linear, duration: 8 months}
initial: {infected: 1_000}
engines:
  deterministic: {age_density: true}    # by age of infection, and by time since recovery
