"""Pieces of HTML that the dashboard and the report share. Every text that enters one is escaped here."""

from collections.abc import Mapping, Sequence
from html import escape

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 73em; padding: 0 1em }
h1 { font-size: 1.4em; overflow-wrap: anywhere } h2 { font-size: 1.05em; margin: 1.6em 0 .5em }
td { padding: .1em 1.2em .1em 0; vertical-align: top } td:first-child, p, figcaption { color: #5a6475 }
td:first-child { white-space: nowrap }
.row { display: flex; flex-wrap: wrap; gap: 0 2.5em } svg text { font-size: 12px; fill: #5a6475 }
pre { background: #f3f5f8; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""
LINES = ("#2563eb", "#dc2626", "#16a34a", "#9333ea")
MAP_SIDE = 380


def page(title: str, body: str, head: str = "") -> str:
    top = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>'
    return f"{top}<style>{STYLE}</style>{head}<body>{body}</body></html>"


def section(title: str, body: str, note: str = "") -> str:
    return f"<div><h2>{escape(title)}</h2>{body}<p>{escape(note)}</p></div>"


def table(rows: Mapping[str, object]) -> str:
    cells = (f"<tr><td>{escape(name)}</td><td>{escape(str(value))}</td></tr>" for name, value in rows.items())
    return f"<table>{''.join(cells)}</table>"


def tile_map(colours: Sequence[Sequence[str]]) -> str:
    rows, columns = len(colours), len(colours[0])
    side = MAP_SIDE / max(rows, columns, 6)
    cells = "".join(
        f'<rect x="{x}" y="{y}" width=".93" height=".93" fill="{escape(colour)}"/>'
        for y, row in enumerate(colours)
        for x, colour in enumerate(row)
    )
    size = f'width="{columns * side:.0f}" height="{rows * side:.0f}"'
    return f'<svg class="map" {size} viewBox="0 0 {columns} {rows}">{cells}</svg>'


def chart(
    xs: Sequence[float],
    series: Sequence[Sequence[float]],
    across: str,
    up: str,
    colours: Sequence[str] = LINES,
) -> str:
    """Lines over common x values, with zero at the bottom."""
    width, top = (xs[-1] - xs[0]) or 1, max(max(values) for values in series) or 1
    parts = ['<path d="M60 20V190H400" fill="none" stroke="#9aa3b2"/>']
    for n, values in enumerate(series):
        points = [
            (60 + 340 * (x - xs[0]) / width, 190 - 165 * y / top) for x, y in zip(xs, values, strict=True)
        ]
        colour = colours[n % len(colours)]
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        if len(points) < 20:
            parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}"/>' for x, y in points]
    labels = [
        (54, 29, "end", f"{top:.3g}"),
        (54, 194, "end", "0"),
        (60, 206, "middle", f"{xs[0]:.4g}"),
        (400, 206, "middle", f"{xs[-1]:.4g}"),
    ]
    labels += [(230, 210, "middle", across), (60, 12, "start", up)]
    parts += [
        f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>' for x, y, anchor, text in labels
    ]
    return f'<svg width="430" height="220">{"".join(parts)}</svg>'


def convergence(changes: Sequence[float]) -> str:
    """`changes` has an entry for each round so far. The first round has nothing to differ from."""
    if len(changes) < 2:
        return section("Convergence by round", "", "There is no second round to compare with the first.")
    return section(
        "Convergence by round",
        chart(range(2, len(changes) + 1), [changes[1:]], "round", "RMS change from the round before"),
        "Outside denoising each round narrows the weights, so the change need not fall.",
    )
