population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
interventions:
  - {start: 20, end: 10, contact: 0.5}
  - {start: 10, contact: 0.5, R0: 1}
  - {from: 10, contact: -30%}
  - {start: 10, contact: 0.5, groups: [old]}
vaccination:
  - {at: 10, share: 120%}
  - {at: 10, rate: 0.01}
  - {share: 0.5}

#> line 6: interventions.0.end: is day 10, before the start on day 20; move it later
#> line 7: interventions.1.R0: contact and R0 set the same thing; keep one
#> line 8: interventions.2.from: unknown key; did you mean start?
#> line 8: interventions.2.contact: must not be negative, but is '-30%'
#> line 9: interventions.3.groups: needs groups; list them in place of population
#> line 11: vaccination.0.share: must be at most 1, but is '120%'; a share runs from 0 to 1, or from 0% to 100%
#> line 12: vaccination.1.at: cannot stand beside rate; write {at, share} for a pulse, or {start, end, rate} for a campaign
#> line 13: vaccination.2: is incomplete; write {at, share} for a pulse, or {start, end, rate} for a campaign
