time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 100}
  - {name: old, population: 900}
migration: {all: [[0.9, 0.1], [0.2, 0.8]]}

#> line 7: migration.all: has rows that add up to 1, like probabilities; they are read as rates per day
