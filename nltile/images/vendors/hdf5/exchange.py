"""What a Data Exchange file holds beside its projections."""

import math

import h5py
import numpy as np

from nltile.errors import InputError, cause
from nltile.images.vendors.hdf5.attributes import attribute
from nltile.images.vendors.hdf5.storage import open_file

FULL_TURN = 2 * math.pi + 0.1  # angles without a unit that span no more are radians


def names(location: str) -> list[str]:
    """Of the datasets in the group `exchange` that hold anything."""
    try:
        with open_file(location) as file:
            group = file.get("exchange")
            nodes = {name: group.get(name) for name in group} if isinstance(group, h5py.Group) else {}
            return [name for name, node in nodes.items() if isinstance(node, h5py.Dataset) and node.size]
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"Cannot open {location}: {cause(error)}.") from error


def theta(location: str) -> list[float]:
    """In degrees."""
    if "theta" not in names(location):
        raise InputError(f"{location} holds no angles, which would be its exchange/theta.")
    try:
        with open_file(location) as file:
            dataset = file["exchange/theta"]
            values = np.asarray(dataset, np.float64).ravel()
            unit = attribute(dataset, "units").lower()
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read the angles in {location}: {cause(error)}.") from error
    in_radians = unit.startswith("rad") if unit else np.ptp(values) <= FULL_TURN
    return (np.degrees(values) if in_radians else values).tolist()
