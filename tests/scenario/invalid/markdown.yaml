```yaml
population: 1000
```

#> line 1: is a Markdown fence; remove it
