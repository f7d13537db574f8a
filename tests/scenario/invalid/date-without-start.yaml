population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
interventions: [{start: 2020-03-17, contact: 0.5}]

#> line 5: interventions.0.start: is a date, which needs time.start_date; add that, or give a day number
