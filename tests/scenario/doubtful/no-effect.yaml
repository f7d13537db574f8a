population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease: {R0: 2, infectious: 5, correlation: 0.5, immunity: none}
vaccination: [{at: 10, share: 0.5}]

#> line 4: disease.correlation: has no effect, since one period is fixed
#> line 5: vaccination.0: protects nobody, since infection gives no immunity; give it its own immunity
