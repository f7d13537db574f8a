population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2,500
  infectious: {dist: table, values: [2,5, 3,5]}

#> line 5: disease.R0: 2,500 could mean 2500 or 2.5; write one of those
#> line 6: disease.infectious.values: 2,5 could be one number or two; write numbers without commas, and put a space after each comma of the list
