# Kermack and McKendrick's first model, of which the SIR equations are only a special case:
# infectivity and the rate of recovery both depend on the age of infection.
name: kermack-mckendrick-1927
description: Infectivity and recovery that depend on the age of infection
population: 1_000_000
time: {horizon: 120}
disease:
  R0: 2.2
  infectious:                     # each rate of recovery holds from its age on
    dist: hazard
    ages: [0, 4, 8]
    rates: [0.02, 0.15, 0.5]
  infectivity:                    # linear between these ages
    shape: table
    ages: [0, 2, 4, 8, 14]
    values: [0, 0.4, 1, 0.4, 0]
initial: {infected: 500, age: stable}
engines:
  deterministic: {age_density: true}    # the infected by age of infection, as a heat map
