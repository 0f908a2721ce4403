"""One file for each format that a library of the extra `formats` reads. Each is loaded only when needed."""
