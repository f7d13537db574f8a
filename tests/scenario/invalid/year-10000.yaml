population: 1000
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
time: {horizon: 9000 years, step: 1 year, start_date: 2020-01-01}

#> line 4: time.horizon: ends after the year 9999; shorten it, or drop start_date
