"""From counts to growth rates and fitted scenarios."""
