"""The throughput chart of docs/reference/performance.md."""

from collections.abc import Mapping
from html import escape

from devtools.datasets import ROOT

_COLOURS = {"keyed": "#d9730d", "Quix Streams": "#2f6fb3", "Kafka Streams": "#8a8f98"}
_LEFT, _WIDTH, _BAR = 130, 430, 14


def write(results: Mapping[str, Mapping[str, float]]) -> None:
    fastest = max(rates[name] for rates in results.values() for name in _COLOURS)
    parts, y = ['<text x="10" y="20" font-weight="bold">Records per second, one process, exactly once</text>'], 36
    for label, rates in results.items():
        parts.append(f'<text x="10" y="{y + _BAR + 10}">{escape(label)}</text>')
        for name, colour in _COLOURS.items():
            length = round(_WIDTH * rates[name] / fastest)
            who = name if name.endswith("Streams") else f"parker-stream, {name}"
            parts.append(f'<rect x="{_LEFT}" y="{y}" width="{length}" height="{_BAR - 2}" fill="{colour}"/>')
            parts.append(f'<text x="{_LEFT + length + 5}" y="{y + 10}" font-size="11">{rates[name]:,.0f} {who}</text>')
            y += _BAR
        y += _BAR
    frame = f'<svg xmlns="http://www.w3.org/2000/svg" width="760" height="{y}" font-family="sans-serif" font-size="12">'
    body = "\n".join([frame, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
    (ROOT / "docs/reference/throughput.svg").write_text(body)
