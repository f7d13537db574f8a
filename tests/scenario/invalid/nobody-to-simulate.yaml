population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 0.01%}
engines: stochastic

#> line 4: initial.infected: is a share that comes to 0.1 of 1,000 people, and the stochastic engine rounds that to nobody; give a count of 1 or more
