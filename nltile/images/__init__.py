"""Open any input as one lazy image with named axes, and write outputs."""
