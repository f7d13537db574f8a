time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 500}
  - {name: old, population: 500}
mixing: {contacts: [[1, 1], [5, 4]]}

#> line 7: mixing.contacts: is far from reciprocal: the totals of contacts between groups differ by 67% in the two directions; row i must hold the contacts of one person of group i, in the order of the groups
