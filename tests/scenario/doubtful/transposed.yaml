time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 100}
  - {name: old, population: 900}
mixing: {contacts: [[1, 1], [9, 4]]}

#> line 7: mixing.contacts: looks transposed: the totals of contacts between groups differ by 98% in the two directions, but by 0% in its transpose; row i must hold the contacts of one person of group i
