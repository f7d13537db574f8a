time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 100}
  - {name: old, population: 900}
mixing:
  contacts:
    - [1, -1]
    - [9]
migration:
  susceptible: [[0, 1]]
  infected: {young: {olde: 0.1}}
  recovered: {file: negative.csv}
  all: {file: mislabelled.csv}
interventions: [{start: 1, contact: 0.1, groups: [middle]}]

#> line 9: mixing.contacts.0.1: must not be negative, but is '-1'
#> line 10: mixing.contacts.1: has 1 entry for 2 groups; give one each
#> line 12: migration.susceptible: has 1 row for 2 groups; give one each
#> line 13: migration.infected.young.olde: 'olde' is not a group; did you mean old?
#> line 14: migration.recovered.file: negative.csv, line 2: column '1' holds -0.1; entries must be 0 or more
#> line 15: migration.all.file: mislabelled.csv, line 3: the row label 'elderly' is not a group; choose from young, old
#> line 16: interventions.0.groups.0: 'middle' is not a group; use young or old
