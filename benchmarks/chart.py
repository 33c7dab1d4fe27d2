"""The throughput chart of docs/reference/performance.md."""

from collections.abc import Mapping
from html import escape

from devtools.datasets import ROOT

_COLOURS = ("#d9730d", "#8fb3dc", "#2f6fb3", "#c3c6cc", "#6f747d")
_LEFT, _WIDTH, _BAR = 170, 390, 14


def write(results: Mapping[str, Mapping[str, float]]) -> None:
    fastest = max(max(rates.values()) for rates in results.values())
    parts, y = ['<text x="10" y="20" font-weight="bold">Messages per second, one process, exactly once</text>'], 36
    for label, rates in results.items():
        parts.append(f'<text x="10" y="{y + _BAR + 10}">{escape(label)}</text>')
        for (name, rate), colour in zip(rates.items(), _COLOURS):
            length = round(_WIDTH * rate / fastest)
            parts.append(f'<rect x="{_LEFT}" y="{y}" width="{length}" height="{_BAR - 2}" fill="{colour}"/>')
            parts.append(f'<text x="{_LEFT + length + 5}" y="{y + 10}" font-size="11">{rate:,.0f} {name}</text>')
            y += _BAR
        y += _BAR
    frame = f'<svg xmlns="http://www.w3.org/2000/svg" width="800" height="{y}" font-family="sans-serif" font-size="12">'
    body = "\n".join([frame, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
    (ROOT / "docs/reference/throughput.svg").write_text(body)
