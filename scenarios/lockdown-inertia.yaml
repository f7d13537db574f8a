# After Figure 3 of Forien, Pang and Pardoux's survey. The periods are theirs, and the rates ours.
# Both models grow and then decline at the same rates, yet the one with memory slows down later:
#   epicli compare lockdown-inertia.yaml --plot inertia.png --series cumulative
name: lockdown-inertia
description: A lockdown on day 28, which a Markov model obeys too soon
population: 60_000_000
time: {horizon: 100}
disease:
  doubling_time: 2.5
  latent: {dist: beta, a: 2, b: 2, low: 2, high: 4}
  types:
    - {name: reported, share: 0.8, infectious: {dist: beta, a: 2, b: 2, low: 3, high: 4}}
    - {name: unreported, share: 0.2, infectious: {dist: beta, a: 2, b: 2, low: 8, high: 12}}
initial: {infected: 100, age: stable}
interventions:
  - {start: 28, growth_rate: -0.06}
