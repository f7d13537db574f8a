time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
population: 1000
groups:
  - {name: north, population: -1}
  - {name: south, population: 0.4}
  - {population: 100, infected: 3}

#> line 4: population: cannot stand beside groups, which replace it; keep one
#> line 6: groups.0.population: must not be negative, but is '-1'
#> line 7: groups.1.population: must be a number of people, not the share '0.4'; multiply it
#> line 8: groups.2.infected: unknown key; it belongs under initial
#> line 8: groups.2.name: is missing; add it: the group's name
