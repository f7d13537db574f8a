population: 1000
time: {horizon: 50
disease: {R0: 2, infectious: 5}

#> line 2: is not valid YAML (did not find expected ',' or '}' while parsing a flow mapping); close the {, and put commas between its entries
