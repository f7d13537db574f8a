time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups: [{name: north, population: 0}]

#> line 4: groups: are all empty; give at least one a population
