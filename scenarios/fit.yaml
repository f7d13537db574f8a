# Try: epicli fit fit.yaml --plot fit.png
# The counts are SIMULATED, not real. They were drawn with R0 2.4, 40 first cases, and a lockdown
# from day 40 that left 0.3 of contacts, with negative binomial noise of size 20.
name: fit
description: R0 and a lockdown's effect, fitted to simulated daily reports
population: 500_000
time: {horizon: 160}
disease:
  R0: 2                           # the values of free keys are only first guesses
  latent: {dist: gamma, mean: 3, sd: 1.5}
  infectious: {dist: gamma, mean: 5, sd: 2.5}
initial: {infected: 10}
interventions:
  - {name: lockdown, start: 35, contact: 0.5}
fit:
  observe: incidence
  delay: {dist: gamma, mean: 6, sd: 3}   # from infection to report
  reported: 25%
  noise: negative_binomial
  free:
    disease.R0: [1, 6]
    initial.infected: [1, 1000]
    interventions.lockdown.start: [20, 70]
    interventions.lockdown.contact: [0, 1]
  data:                           # for your own: {file: cases.csv, time: date, value: cases}
    values: [
      0, 0, 0, 0, 0, 0, 1, 4, 4, 1, 4, 5, 3, 10,
      10, 5, 9, 7, 18, 12, 14, 26, 26, 21, 35, 70, 38, 45,
      79, 78, 125, 110, 151, 229, 150, 190, 258, 356, 282, 297, 451, 480,
      504, 457, 421, 526, 392, 485, 288, 349, 294, 299, 321, 301, 538, 276,
      286, 262, 238, 209, 206, 202, 136, 110, 124, 144, 124, 123, 127, 74,
      105, 79, 116, 115, 86, 63, 78, 38, 53, 42, 53, 48, 33, 57,
      36, 26, 24, 33, 24, 36, 26, 24, 16, 20, 24, 21, 14, 26,
      15, 19,
    ]
