# One of Khalifi and Britton's (2023) three kinds of waning, each worth one year of full immunity.
# Linear waning nearly doubles the endemic level of sudden loss, which is its Markov twin:
#   epicli compare waning-linear.yaml --plot linear.png --log
name: waning-linear
description: Immunity that wanes linearly over two years
population: 1_000_000
time: {horizon: 5 years}
disease:
  R0: 5
  infectious: {dist: exponential, mean: 7}
  immunity:
    waning: {shape: linear, duration: 2 years}
initial: {infected: 100}
