"""The models, one a file. Arrays in, arrays out."""
