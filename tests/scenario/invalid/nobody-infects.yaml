population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2
  infectious: 5
  infectivity: {shape: table, ages: [6, 7], values: [1, 1]}

#> line 5: disease.R0: cannot be reached, because nobody can be infected; check that the infectivity is above 0 somewhere in the infectious period, and that groups have contacts
