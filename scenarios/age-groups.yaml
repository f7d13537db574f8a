# Three age classes, with made-up contacts. A published matrix goes in as `contacts: {file: ...}`.
name: age-groups
description: Age classes with a contact matrix, and closed schools
time: {horizon: 200}
disease:
  R0: 2
  latent: {dist: gamma, mean: 3, sd: 1}
  infectious: {dist: gamma, mean: 5, sd: 2}
groups:
  - {name: children, population: 200_000}
  - {name: adults, population: 600_000}
  - {name: elderly, population: 200_000}
mixing:
  contacts:                       # row: the daily contacts of one person with each group
    - [9, 6, 0.5]
    - [2, 9, 1]
    - [0.5, 3, 2.5]
initial: {infected: 200}
interventions:
  - {start: 40, end: 90, contact: 0.4, groups: [children]}
