"""What happened to the image on its way to the data, one operator a file, and how a fit is measured."""
