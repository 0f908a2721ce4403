"""JPEG 2000 (ITU-T T.800): decoded whole if it is small or GDAL is absent, and otherwise by region.

The boxes are read here and a decoder gets only the codestream, since each applies other boxes in other ways.
For a region it gets just the tiles concerned: OpenJPEG's time and memory grow with every tile it is told of.
"""
