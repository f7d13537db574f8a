# One of Khalifi and Britton's (2023) three kinds of waning, each worth one year of full immunity.
# Sudden loss is what SIRS models assume, and gives the lowest endemic level. Try:
#   epicli compare waning-sudden.yaml waning-linear.yaml
name: waning-sudden
description: Immunity lost all at once, after a year on average
population: 1_000_000
time: {horizon: 5 years}
disease:
  R0: 5
  infectious: {dist: exponential, mean: 7}
  immunity:
    duration: {dist: exponential, mean: 1 year}
initial: {infected: 100}
