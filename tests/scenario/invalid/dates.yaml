population: 1000
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
time: {horizon: 100, start_date: 2020-03-01}
interventions:
  - {start: 04/05/2020, contact: 0.5}
  - {start: 2020-02-30, contact: 0.5}
  - {start: 2020-02-01, contact: 0.5}
  - {start: 3/17, contact: 0.5}

#> line 6: interventions.0.start: '04/05/2020' could mean 2020-04-05 or 2020-05-04; write one of those
#> line 7: interventions.1.start: must be a day of the calendar, such as 2020-03-17, not '2020-02-30'
#> line 8: interventions.2.start: 2020-02-01 is before time.start_date, 2020-03-01; move one of them
#> line 9: interventions.3.start: must be a time, such as 5, 36 hours or 2 weeks, not '3/17'
