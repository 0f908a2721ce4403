"""Models by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from nltile.errors import InputError
from nltile.models.groups import Groups
from nltile.models.mumford_shah import MSH1, MSTV, NonlocalMSH1, NonlocalMSTV
from nltile.models.nlh1 import NLH1
from nltile.models.nlmeans import NLMeans
from nltile.models.nltv import NLTV
from nltile.models.nltv_aniso import AnisotropicNLTV
from nltile.models.patches import PatchL1, PatchL2
from nltile.models.protocol import Form, Model
from nltile.models.rnltv import RNLTV
from nltile.models.tv import TV

MODELS: dict[str, type[Model]] = {
    "groups": Groups,
    "nlmeans": NLMeans,
    "nlh1": NLH1,
    "nltv": NLTV,
    "nltv-aniso": AnisotropicNLTV,
    "nlms-h1": NonlocalMSH1,
    "nlms-tv": NonlocalMSTV,
    "patch-l1": PatchL1,
    "patch-l2": PatchL2,
    "rnltv": RNLTV,
    "tv": TV,
    "ms-h1": MSH1,
    "ms-tv": MSTV,
}
NOT_SET = ("learnt", "form")  # fields that the survey decides


def build_model(name: str, preset: str, parameters: Mapping[str, float], form: Form = Form.APART) -> Model:
    """The model with its preset's parameters, and the user's on top."""
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}; choose from {', '.join(MODELS)}.")
    kind = MODELS[name]
    types: dict[str, Any] = {field.name: field.type for field in fields(kind) if field.name not in NOT_SET}
    chosen = dict(kind.presets.get(preset, {}))
    if form is not Form.APART:
        chosen |= kind.stack_presets[form]["balanced"] | kind.stack_presets[form].get(preset, {})
    for key, value in parameters.items():
        if key not in types:
            raise InputError(f"The model {name} has no parameter {key!r}; it has {', '.join(types)}.")
        if types[key](value) != value:
            raise InputError(f"The parameter {key} must be a whole number, not {value}.")
        chosen[key] = types[key](value)
    return kind(**chosen, form=form)
