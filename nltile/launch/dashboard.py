"""The page /nltile on Dask's dashboard. It runs in the scheduler, and shows what drivers publish there."""

import time
from contextlib import suppress
from datetime import timedelta
from html import escape
from typing import Any

from nltile import pages

COLOURS = {"d": "#16a34a", "r": "#f59e0b", "w": "#dfe3ea", " ": "none"}
FORGOTTEN_SECONDS = 60  # a killed driver cannot withdraw its job


def live_jobs(scheduler: Any) -> list[dict[str, Any]]:
    views = scheduler.get_metadata(["nltile"], {}).values()
    return [view for view in list(views) if view and time.time() - view["time"] < FORGOTTEN_SECONDS]


def install(dask_scheduler: Any) -> None:
    from tornado.web import RequestHandler

    class Page(RequestHandler):
        def get(self) -> None:
            jobs = "".join(map(_job, live_jobs(dask_scheduler))) or "<p>No nltile job is running.</p>"
            refresh = '<meta http-equiv="refresh" content="2">'
            self.write(pages.page("nltile", f'<a href="status">Dask</a>{jobs}', refresh))

    if not getattr(dask_scheduler, "has_nltile_page", False):
        dask_scheduler.has_nltile_page = True
        dask_scheduler.http_application.add_handlers(".*", [("/nltile/?", Page)])
        # Dask has no hook for its menu; the page works without.
        with suppress(AttributeError, KeyError, IndexError):
            status = dask_scheduler.http_application.applications[0].applications["/status"]
            status.application.handlers[0]._func.args[1]["pages"].append("nltile")


def _job(view: dict[str, Any]) -> str:
    facts = {
        "Stage": view["stage"],
        "Tiles": f"{view['done']:,} of {view['total']:,}",
        "Throughput": f"{view['rate']:.2f} Mpx/s",
        "Time left": "unknown" if view["left"] is None else timedelta(seconds=round(view["left"])),
    }
    tiles = pages.section(
        "Tiles",
        pages.tile_map([[COLOURS[cell] for cell in row] for row in view["map"]]),
        f"Green is done, amber is in flight, grey is waiting. {view.get('layout', '')}".strip(),
    )
    details = pages.section("Progress", pages.table(facts)) + pages.convergence(view["changes"])
    return f'<h1>{escape(view["out"])}</h1><div class="row">{tiles}<div>{details}</div></div>'
