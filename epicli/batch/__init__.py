"""Running scenarios: alone, in shards, in sweeps, and on a Dask cluster."""
