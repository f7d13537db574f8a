#> is empty; start from `epicli example sir`
