"""TIFF in all its flavours."""
