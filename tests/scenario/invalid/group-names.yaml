time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: north, population: 100}
  - {name: North, population: 100}

#> line 6: groups.1.name: 'North' is taken; give each its own name
