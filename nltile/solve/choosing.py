"""Whether a stack's planes help each other, and in which form. Each form is tried on a few slabs.

Noise is added to them, and the result is scored against the slab with that noise taken off instead. The two
then have independent noise, so the score ranks forms as the truth would (Pang et al., CVPR 2021).
"""

from dataclasses import replace

import numpy as np

from nltile.images.header import Header
from nltile.kernels.planes import along_z
from nltile.models.protocol import Form
from nltile.models.registry import build_model
from nltile.noise import across_planes
from nltile.noise.channels import spans
from nltile.noise.model import NoiseModel
from nltile.solve.denoising import Denoising
from nltile.solve.survey import Survey
from nltile.solve.units import completed
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame

# Where a plane's noise is mostly in all planes, matching across them would keep it as picture.
LEAST_FRESH = 0.25
LEAST_LEVEL = 0.2  # of the added noise, over the image's detail; a gap or a blur leaves errors of this size
LEAST_GAIN = 0.02  # of the error, for planes to count as related: a tenth of a decibel
SURE = 2.0  # standard errors by which the gain must be more than that


def fitted_across(survey: Survey, header: Header, slabs: list[np.ndarray]) -> tuple[NoiseModel, bool]:
    """The planes' noise model, corrected by the third axis; and whether planes have noise of their own."""
    noise = survey.noise
    curves = list(noise.curves)
    found = []
    for family, part in spans(noise.families):
        plain = _plane_by_plane(header, noise)
        known = [np.isfinite(slab[family.channels]).all(axis=0) for slab in slabs]
        even = [plain.whitened(slab, family, part)[0] for slab in slabs]
        across = across_planes.measure_across(list(map(np.where, known, even, [np.nan] * len(slabs))))
        found.append(across)
        for channel in family.channels:
            curves[channel] = curves[channel].scaled(max(across.fresh, LEAST_FRESH) ** 0.5)
    shared = min((across.shared for across in found), default=[])
    return replace(noise, curves=curves, along_z=shared), all(a.fresh >= LEAST_FRESH for a in found)


def best_form(survey: Survey, header: Header, slabs: list[np.ndarray], forms: list[Form]) -> Form:
    """One of `forms`, if it is surely better than planes apart."""
    random = np.random.default_rng(0)
    whiten, colour = across_planes.filters(survey.noise.along_z)
    errors: dict[Form, list[np.ndarray]] = {form: [] for form in (Form.APART, *forms)}
    left = 0.0  # the error with planes apart, as estimated from what the filter keeps
    for image, own in _components(survey, header, slabs):
        added = along_z(random.standard_normal(image.shape, np.float32), colour)
        # With noise of variance v in the image, adding n and taking off v n leaves them independent.
        level = np.float32(np.sqrt(1 + own))
        noisy, target = (image + added) / level, (image - own * added) / level
        for form, found in errors.items():
            if form is Form.CUBES:
                result = noisy - along_z(_removed(form, along_z(noisy, whiten)), colour)
            else:
                result = noisy - _removed(form, noisy)
            found.append(np.square(result - target, dtype=np.float64).ravel())
        left += errors[Form.APART][-1].sum() - own * image.size
    if not errors[Form.APART]:
        return Form.APART
    apart = np.concatenate(errors[Form.APART])
    gains = {form: apart - np.concatenate(errors[form]) for form in forms}
    best = max(forms, key=lambda form: gains[form].sum())
    sure = gains[best].sum() - SURE * gains[best].std() * len(apart) ** 0.5
    return best if sure > LEAST_GAIN * max(left, 0) else Form.APART


def _components(survey: Survey, header: Header, slabs: list[np.ndarray]) -> list[tuple[np.ndarray, float]]:
    """Each family's first in each slab, in units of the noise to add; and the variance of its own noise."""
    noise = survey.noise
    least = LEAST_LEVEL * survey.detail
    if not noise.families:
        values = [(slab - np.reshape(survey.centre, (-1, 1, 1, 1))) / least for slab in slabs]
        return [(completed(slab.mean(axis=0, dtype=np.float32)[None])[0][0], 0.0) for slab in values]
    plain = _plane_by_plane(header, noise)
    share = min(max(survey.sigma) / least, 1)
    return [
        (plain.whitened(slab, family, part)[0] * np.float32(share), share**2)
        for family, part in spans(noise.families)
        for slab in slabs
    ]


def _plane_by_plane(header: Header, noise: NoiseModel) -> Denoising:
    values = replace(header, dtype="float64", nodata=None)  # slabs have NaN for what is missing
    return Denoising(values, build_model("groups", "balanced", {}), noise, 1.0)


def _removed(form: Form, noisy: np.ndarray) -> np.ndarray:
    """By the default model, whatever the job's: it is the quickest, and the question is about the data."""
    model = build_model("groups", "balanced", {}, form)
    box = Box.of(noisy.shape).at(0, 1 if form is Form.APART else len(noisy))
    parts = noisy[:, None] if form is Form.APART else noisy[None, None]
    results = [model.denoise(part, None, Frame(box, box, box), {})[0] for part in parts]
    return noisy - np.reshape(results, noisy.shape)
