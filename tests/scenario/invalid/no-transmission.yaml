population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease: {latent: 2}

#> line 4: disease: needs one of R0, growth_rate, doubling_time or contact_rate
#> line 4: disease.infectious: is missing; add that period, or a generation_time
