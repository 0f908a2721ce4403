"""Which stripes a sample of an image has. Here planes are (y, x)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nltile.stripes import columns, faults
from nltile.stripes.bands import in_bands, known_range
from nltile.stripes.evidence import BEYOND_DOUBT, NARROWEST, ROWS, WHOLE, Bands, Evidence, Pairs
from nltile.stripes.shear import upright
from nltile.stripes.slant import likeliest_angle

AXES = {"vertical": 90.0, "horizontal": 0.0}
VISIBLE = 0.0045  # σ as a share of the range; fainter stripes leave an image above 47 dB
SPACINGS = (8, 16, 32, 64)  # between a streak's knots
SIDE = 512  # of the part of a plane that a slant or a length is judged on
SMALLEST_SLANTED = 192  # a smaller plane may well be filled by a texture that runs one way
GROWING = 1.3  # streaks that are so many times stronger in the brighter half are shadows
MOST_GROWTH = 1.9  # at 2 the darkest place would have no streaks at all
MOST_BANDS = 30  # in which faults are looked for
MOST_WINDOWS = 16
WINDOW_ROWS = 128  # a line no longer than this may well be part of the picture


@dataclass(frozen=True)
class Direction:
    degrees: float  # anticlockwise from the x axis, from 0 up to 180

    @property
    def is_transposed(self) -> bool:
        return not 45 <= self.degrees <= 135

    @property
    def is_axis(self) -> bool:
        return self.degrees in AXES.values()

    @property
    def slope(self) -> float:
        """Of the stripes in a turned plane, in columns to the right for each row."""
        if self.is_axis:
            return 0.0
        rise = math.tan(math.radians(self.degrees))
        return -rise if self.is_transposed else -1 / rise

    @property
    def across(self) -> "Direction":
        return Direction((self.degrees + 90) % 180)

    def turned(self, planes: np.ndarray) -> np.ndarray:
        """So that the stripes run down them, or within 45° of that. It is its own inverse."""
        return planes.swapaxes(-1, -2) if self.is_transposed else planes

    def __str__(self) -> str:
        return next((name for name in AXES if AXES[name] == self.degrees), f"{self.degrees:g}°")


@dataclass(frozen=True)
class Stripes:
    """Plain numbers, for a job's record."""

    degrees: float = 90.0
    size: float = 0.0  # about their σ, in the image's units
    whole: bool = False  # whole columns have offsets and gains
    faulty: int = 0  # single columns, in the sample
    spacing: int = 0  # for streaks that fade
    growth: float = 0.0  # a streak is 1 + growth × brightness strong, where that is from -0.5 to 0.5
    ruled: bool = False  # there are no stripes, but lines that were drawn
    crossed: bool = False  # there are stripes along the other axis too

    @property
    def direction(self) -> Direction:
        return Direction(self.degrees)

    def __bool__(self) -> bool:
        return bool(self.whole or self.faulty or self.spacing)

    def __str__(self) -> str:
        line = "row" if self.direction.is_transposed else "column"
        kinds = [f"offsets and gains of whole {line}s"] * bool(self.whole)
        fading = "shadows" if self.growth else "streaks"
        kinds += [f"{fading} that fade within about {6 * self.spacing} px"] * bool(self.spacing)
        kinds += [f"{self.faulty:g} faulty {line}{'s' * (self.faulty > 1)}"] * bool(self.faulty)
        size = f", with a σ of about {float(f'{self.size:.2g}'):g}" * bool(self.size)
        again = f"; there are {self.direction.across} ones too, for a second run" * bool(self.crossed)
        name = f"{self.direction} stripes" if self.direction.is_axis else f"stripes at {self.direction}"
        return f"{name} ({'; '.join(kinds)}){size}{again}" if self else "no stripes found"


class Sighting(NamedTuple):
    evidence: Evidence
    direction: Direction
    plane: np.ndarray
    faulty: int = 0
    lines: int = 0  # faulty or drawn

    @property
    def is_dense(self) -> bool:
        return self.evidence.margin > 0

    @property
    def weight(self) -> tuple[float, int]:
        return self.is_dense * self.evidence.agreement * self.evidence.size, self.faulty


def stripes_seen(windows: list[np.ndarray]) -> str | None:
    """Whether a survey's (channel, y, x) windows have "vertical" or "horizontal" stripes. It is quick."""
    planes = np.array([window.mean(axis=0) for window in windows[:: -(-len(windows) // MOST_WINDOWS)]])
    low, high = known_range(planes)
    if min(planes.shape[1:]) < NARROWEST or not high > low:
        return None
    planes = ((planes - low) / (high - low)).astype(np.float32)
    seen = _on_axes(planes)
    if min(planes.shape[1:]) > WINDOW_ROWS:
        seen = _with_faults(seen, planes[0])
    best = max(seen, key=lambda sighting: sighting.weight)
    return str(best.direction) if any(best.weight) else None


def find(planes: list[np.ndarray], degrees: float | None = None) -> Stripes:
    """From float32 planes, each of which spans the image, though it may leave parts out."""
    if min(planes[0].shape) < NARROWEST:
        return Stripes()
    seen: list[Sighting] = []
    for plane in planes:
        seen += _sightings(plane, degrees)
        best = max(seen, key=lambda sighting: sighting.weight)
        if best.evidence.margin > BEYOND_DOUBT:
            degrees = best.direction.degrees
    if not any(best.weight):
        return Stripes(best.direction.degrees, ruled=any(sighting.lines for sighting in seen))
    alike = [sighting for sighting in seen if sighting.direction == best.direction]
    dense = sorted((each for each in alike if each.is_dense), key=lambda each: each.weight)
    # The strongest and the faintest, since planes may differ in kind.
    kinds = [_kind(sighting) for sighting in dense[:-1][:1] + dense[-1:]] or [Stripes(best.direction.degrees)]
    return replace(
        kinds[-1],
        whole=any(kind.whole for kind in kinds),
        spacing=min((kind.spacing for kind in kinds if kind.spacing), default=0),
        faulty=max(sighting.faulty for sighting in alike),
        crossed=any(each.is_dense and each.direction == best.direction.across for each in seen),
    )


def _sightings(plane: np.ndarray, degrees: float | None) -> list[Sighting]:
    if degrees is not None and not Direction(degrees).is_axis:
        return [_at_a_slant(plane, Direction(degrees))]
    seen = _with_faults(_on_axes(plane[None]), plane)
    if degrees is not None:
        return [sighting for sighting in seen if sighting.direction.degrees == degrees]
    best = max(seen, key=lambda sighting: sighting.weight)
    is_open = best.evidence.margin < BEYOND_DOUBT and min(plane.shape) >= SMALLEST_SLANTED
    if is_open and 0.25 < (angle := likeliest_angle(plane)) % 90 < 89.75:
        slanted = _at_a_slant(plane, Direction(angle))
        # Stripes that are nearly on an axis show on both, and the axis needs no interpolation.
        if slanted.evidence.margin > max(best.evidence.margin, 0) + 0.1:
            return [slanted]
    return seen


def _on_axes(planes: np.ndarray) -> list[Sighting]:
    directions = [Direction(degrees) for degrees in AXES.values()]
    turned = [_narrowed(direction.turned(planes)) for direction in directions]
    bands = [Bands(each) for each in turned]
    in_table = any(each.is_ruled for each in bands)
    evidence = [each.evidence(VISIBLE, in_table=in_table) for each in bands]
    return list(map(Sighting, evidence, directions, (each[0] for each in turned)))


def _narrowed(planes: np.ndarray) -> np.ndarray:
    """Four strips say as much as a wide plane."""
    if planes.shape[2] <= 2 * SIDE:
        return planes
    return np.concatenate([part[..., : SIDE // 2] for part in np.array_split(planes, 4, axis=2)], axis=2)


def _at_a_slant(plane: np.ndarray, direction: Direction) -> Sighting:
    plane = upright(_middle(direction.turned(plane), 2 * SIDE, 2 * SIDE), direction.slope)
    return Sighting(Bands(plane[None]).evidence(VISIBLE), direction, plane)


def _with_faults(seen: list[Sighting], plane: np.ndarray) -> list[Sighting]:
    """Lines along both axes are a grid that was drawn."""
    low, high = known_range(plane)
    found = []
    for sighting in seen:
        bands = in_bands(sighting.direction.turned(plane), faults.ROWS)
        rows = bands[:: len(bands) // MOST_BANDS + 1].reshape(-1, bands.shape[2])
        found.append(faults.Faults.of(faults.tallies(rows / np.float32(high - low or 1))))
    is_grid = all(each.lines > 2 for each in found)
    counted = []
    for sighting, each in zip(seen, found, strict=True):
        faulty = each.stuck | (each.lone & (len(sighting.plane) > WINDOW_ROWS))
        counted.append(sighting._replace(faulty=0 if is_grid else int(faulty.sum()), lines=each.lines))
    return counted


def _kind(sighting: Sighting) -> Stripes:
    """Whole columns if the plane's ends agree, and streaks if stripes are left without those."""
    plane, width = sighting.plane, sighting.evidence.look.width
    bands = Bands(plane[None])
    span = bands.high - bands.low
    stripes = Stripes(sighting.direction.degrees, sighting.evidence.size * span)
    third = WHOLE._replace(rows=max(len(plane) // 3 // ROWS, 1) * ROWS, width=width)
    near, far = (bands.looked_at(third, apart).agreement for apart in (1, 2))
    if sighting.direction.is_axis and far > max(0.75 * near, 0.2):
        stripes = replace(stripes, whole=True)
        bands = Bands(columns.evened(_middle(plane, len(plane), SIDE))[None])
        if (left := bands.evidence(VISIBLE)).margin <= 0:
            return stripes
        width = left.look.width
    return replace(stripes, spacing=_spacing(bands, width), growth=_growth(bands.pairs(width, 1)))


def _spacing(bands: Bands, width: int) -> int:
    """The widest at which streaks keep half of their covariance over three knots."""
    # At the width of wide streaks, the picture itself agrees from one band to the next.
    half = bands.pairs(width, min(width, 3)).flattest().covariance() / 2
    spacing, *others = SPACINGS[width > 1 :]
    for wider in others:
        if bands.pairs(width, 3 * wider // ROWS).flattest().covariance() <= max(half, 0):
            break
        spacing = wider
    return spacing


def _growth(pairs: Pairs) -> float:
    """From the streaks' σ in the darker and in the brighter places. A slight one counts as none."""
    is_bright = pairs.level > pairs.level.sum() / max(len(pairs.level), 1)
    dark, bright = (pairs.where(side).flattest() for side in (~is_bright, is_bright))
    faint, strong = (max(side.covariance(), 0) ** 0.5 for side in (dark, bright))
    if not (len(dark.level) and strong > GROWING * faint):
        return 0.0
    low, high = (float(np.median(side.level)) for side in (dark, bright))
    slope = (strong - faint) / (high - low)
    return slope / max(faint - slope * low, slope / MOST_GROWTH)


def _middle(plane: np.ndarray, rows: int, columns: int) -> np.ndarray:
    top, left = max(len(plane) - rows, 0) // 2, max(plane.shape[1] - columns, 0) // 2
    return plane[top : top + rows, left : left + columns]
