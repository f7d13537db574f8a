population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
demography: {life_expectancy: 75}
interventions: [{start: 10, contact: 30}]
vaccination: [{start: 10, rate: 500}]

#> line 5: demography.life_expectancy: is 75 days; write 75 years, or 75 days to confirm
#> line 6: interventions.0.contact: multiplies contacts by 30; for a percentage, write 30%
#> line 7: vaccination.0.rate: gives each person 500 doses a day; divide a total by the population
