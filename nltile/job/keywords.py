"""A job's options as the keywords of a function."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING
from typing import ParamSpec, TypeVar, cast

from nltile.job.common import Job
from nltile.job.options import Declared

Keywords = ParamSpec("Keywords")
SomeJob = TypeVar("SomeJob", bound=Job)
Result = TypeVar("Result")
RETURNS = """Returns
-------
numpy.ndarray or pathlib.Path
    An array of the image's dtype, or of float32 from measurements. With `out`, that path."""
RAISES = """Raises
------
InputError
    The request cannot be carried out as given.
RunError
    The job failed on the way."""


def takes(
    kind: Callable[Keywords, SomeJob],
) -> Callable[[Callable[[SomeJob], Result]], Callable[Keywords, Result]]:
    """Gives a function of a job the arguments of that job's class, as type checkers and `help` see them.

    The function's own docstring has its examples, and "Returns" if that is not the usual one.
    """

    def decorate(function: Callable[[SomeJob], Result]) -> Callable[Keywords, Result]:
        @functools.wraps(function)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            signature.bind(*arguments, **keywords)  # the class's own complaint would name the class
            return function(kind(*arguments, **keywords))

        entries = [entry for entry in cast(type[Job], kind).declared() if entry.offered]
        returned = function.__annotations__["return"]
        signature = inspect.Signature(list(map(_parameter, entries)), return_annotation=returned)
        vars(call)["__signature__"] = signature
        call.__annotations__ = {entry.name: entry.annotation for entry in entries} | {"return": returned}
        returns, title, examples = (inspect.getdoc(function) or "").partition("Examples")
        parameters = "\n".join(["Parameters", "----------", *map(_described, entries)])
        sections = inspect.getdoc(kind), parameters, returns.strip() or RETURNS, RAISES, title + examples
        call.__doc__ = "\n\n".join(filter(None, sections))
        return call

    return decorate


def _parameter(entry: Declared) -> inspect.Parameter:
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if entry.positional else inspect.Parameter.KEYWORD_ONLY
    default = inspect.Parameter.empty if entry.default is MISSING else entry.default
    default = entry.option.released_default if default is None else default
    return inspect.Parameter(entry.name, kind, default=default, annotation=entry.annotation)


def _described(entry: Declared) -> str:
    kind = entry.option.type_name or entry.option.role.value[1] or entry.kind.__name__
    default = ", optional" if entry.default is None else f", default {entry.default!r}"
    text = textwrap.fill(entry.option.described(), 100, initial_indent="    ", subsequent_indent="    ")
    return f"{entry.name} : {kind}{default * (entry.default is not MISSING)}\n{text}"
