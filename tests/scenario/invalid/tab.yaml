population: 1000
time:
	horizon: 50

#> line 3: is indented with a tab, which YAML forbids; use spaces
