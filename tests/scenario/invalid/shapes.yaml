population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2
  infectious: 5
  types:
    - infectivity: triangle
    - infectivity: {shape: triangle, peak_after: 1, peak_fraction: 0.2}
    - infectivity: {shape: constant, peak_after: 1}
    - infectivity: {shape: table, ages: [0, 1], values: [0, 0]}
    - generation_time: 5
    - {generation_time: {dist: exponential, mean: 5}, latent: 2}
    - correlation: 1

#> line 8: disease.types.0.infectivity: needs one of peak_after or peak_fraction
#> line 9: disease.types.1.infectivity.peak_fraction: peak_after and peak_fraction set the same thing; keep one
#> line 10: disease.types.2.infectivity.peak_after: belongs to shape: triangle; use that, or remove it
#> line 11: disease.types.3.infectivity.values: needs two entries or more, and one of them above 0
#> line 12: disease.types.4.generation_time: needs a law with a density, such as gamma or uniform; for a table, give infectious and infectivity: {shape: table, ages: [...], values: [...]}
#> line 13: disease.types.5.latent: cannot stand beside generation_time, which replaces it; keep one
#> line 14: disease.types.6.correlation: must be at most 0.99, but is '1'
