"""Finding and removing stripes. Planes are (along, across), so stripes run down them; NaN is missing."""
