time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 100}
  - {name: old, population: 900}
interventions: [{start: 1, R0: 0.5, groups: young}]

#> line 7: interventions.0.R0: describes the whole population, and no factor on these groups alone reaches it; give contact, or add groups
