"""The public names. `tdn_ray` imports each from here when it is first used."""
