"""Where a tile's arrays lie in the image."""

from dataclasses import dataclass

from nltile.tiling.box import Box


@dataclass(frozen=True)
class Frame:
    read: Box  # what the arrays hold: core and halo
    keep: Box  # what is returned: core and feather
    core: Box  # what is summed, so that each pixel counts once
    plane: int = 0  # where a flattened frame came from

    def flattened(self) -> "Frame":
        """For work on one plane, whose boxes all lie at z = 0."""
        return Frame(self.read.at(0), self.keep.at(0), self.core.at(0), self.core.front)
