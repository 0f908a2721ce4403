"""Tasks by name. `nltile.job.tasks` has their options."""

from nltile.tasks.convert import Convert
from nltile.tasks.deblur import Deblur
from nltile.tasks.decompose import Decompose
from nltile.tasks.degrade import Degrade
from nltile.tasks.demosaic import Demosaic
from nltile.tasks.denoise import Denoise
from nltile.tasks.destripe import Destripe
from nltile.tasks.inpaint import Inpaint
from nltile.tasks.map import Map
from nltile.tasks.recover import Recover
from nltile.tasks.residual import Residual
from nltile.tasks.task import Task
from nltile.tasks.tomography import Tomography
from nltile.tasks.upscale import Upscale

TASKS: dict[str, type[Task]] = {
    "denoise": Denoise,
    "deblur": Deblur,
    "inpaint": Inpaint,
    "upscale": Upscale,
    "demosaic": Demosaic,
    "decompose": Decompose,
    "destripe": Destripe,
    "tomography": Tomography,
    "recover": Recover,
    "convert": Convert,
    "kernel": Convert,
    "degrade": Degrade,
    "residual": Residual,
    "map": Map,
}
