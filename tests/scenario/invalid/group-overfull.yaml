time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: north, population: 100, initial: {infected: 100}}
  - {name: south, population: 900}

#> line 5: groups.0.initial.infected: is 100, and the top-level initial adds 1, more than the group's population of 100; lower it, or write a share, such as 1%
