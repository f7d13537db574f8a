date,cases
2020-03-01,4

#> has no `key: value` lines; start from `epicli example sir`
