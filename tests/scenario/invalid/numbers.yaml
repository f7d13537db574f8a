population: 10.000
time: {horizon: 1:30, step: 2 fortnights}
disease: {R0: yes, infectious: 0x10, dispersion: .inf, latent: -1}
initial: {infected: 120%}
version: 2

#> line 1: population: 10.000 could mean 10000 or 10; write one of those
#> line 2: time.horizon: must be a time, such as 5, 36 hours or 2 weeks, not '1:30'
#> line 2: time.step: 'fortnights' is not a unit of time; use minutes, hours, days, weeks, months or years
#> line 3: disease.latent: must not be negative, but is '-1'
#> line 3: disease.infectious: must be a time, such as 5, 36 hours or 2 weeks, not '0x10'
#> line 3: disease.dispersion: must be a number, such as 2.5 or 1e-3, not '.inf'
#> line 3: disease.R0: must be a number, such as 2.5 or 1e-3, not 'yes'
#> line 4: initial.infected: must be at most 100% of the population, not '120%'
#> line 5: version: must be at most 1, but is '2'; a later format needs a later epicli
