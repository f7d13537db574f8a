# One of Khalifi and Britton's (2023) three kinds of waning, each worth one year of full immunity.
# Exponential waning triples the endemic level of sudden loss, which is its Markov twin:
#   epicli compare waning-exponential.yaml --plot exponential.png --log
name: waning-exponential
description: Immunity that wanes exponentially, over a year on average
population: 1_000_000
time: {horizon: 5 years}
disease:
  R0: 5
  infectious: {dist: exponential, mean: 7}
  immunity:
    waning: {shape: exponential, duration: 1 year}
initial: {infected: 100}
