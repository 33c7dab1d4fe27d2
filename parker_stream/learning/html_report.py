"""Scores as one HTML page that needs no network and runs no script."""

from collections.abc import Mapping, Sequence
from html import escape

from parker_stream.learning.scoring import Score, accuracy_of_the_rest, bands, calibration_error

_COLOURS = ("#8a8f98", "#2f6fb3", "#d9730d", "#2e8b6a")
_MEANINGS = {
    "vote": "one record, one vote, with no rules",
    "paper": "the spec's rules and costs, with frequencies for ties",
    "learned": "the same, with source trust learned without labels",
    "model": "the spec with the model that was given",
}
_STYLE = """
:root { color-scheme: light dark; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .4rem .6rem; border-bottom: 1px solid #8884; text-align: left; overflow-wrap: anywhere; }
td.number { white-space: nowrap; }
small { opacity: .7; font-weight: normal; }
.swatch { display: inline-block; width: .8em; height: .8em; margin-right: .4em; border-radius: 2px; }
.plots td { width: 26%; }
svg { display: block; width: 100%; }
.curves { display: flex; flex-wrap: wrap; gap: 2rem; }
figure { flex: 1 1 18rem; margin: 0; }
svg text { font-size: 11px; fill: currentColor; }
"""


def html_report(entity: str, scores: Mapping[str, Score]) -> str:
    """Return a page that compares the scores overall, by confidence and by attribute."""
    first = next(iter(scores.values()))
    colours = dict(zip(scores, _COLOURS))
    summary = "".join(
        f'<tr><th><span class="swatch" style="background:{colours[name]}"></span>{escape(name)} '
        f"<small>{_MEANINGS.get(name, '')}</small></th>"
        + "".join(f'<td class="number">{value:.3f}</td>' for value in (*each.cells.measures, each.macro.f1))
        + "</tr>"
        for name, each in scores.items()
    )
    plots = "".join(
        f"<tr><th>{escape(name)}<br><small>{first.attributes[name].wrong:,} wrong cells</small></th>"
        + "".join(
            f"<td>{_bars({label: each.attributes[name].measures[at] for label, each in scores.items()}, colours)}</td>"
            for at in range(3)
        )
        + "</tr>"
        for name in sorted(first.attributes, key=lambda name: -first.attributes[name].wrong)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Repair quality: {escape(entity)}</title><style>{_STYLE}</style></head><body>
<h1>Repair quality: {escape(entity)}</h1>
<p>{first.entities:,} gold entities, with {first.records:,} records and {first.cells.wrong:,} wrong cells.
Precision is the share of changed cells that became right; recall is the share of wrong cells that did.</p>
<table><tr><th>Configuration</th><th>Precision</th><th>Recall</th><th>F1</th><th>Macro F1</th></tr>{summary}</table>
{_confidence(scores, colours)}
<h2>By attribute</h2>
<table class="plots"><tr><th>Attribute</th><th>Precision</th><th>Recall</th><th>F1</th></tr>{plots}</table>
</body></html>
"""


def _confidence(scores: Mapping[str, Score], colours: Mapping[str, str]) -> str:
    verdicts = {name: each.all_verdicts for name, each in scores.items() if each.all_verdicts}
    if not verdicts:
        return ""
    rests = {
        name: [(at / 100, share) for at, share in accuracy_of_the_rest(each).items()] for name, each in verdicts.items()
    }
    floor = min(0.9, int(10 * min(share for line in rests.values() for _, share in line)) / 10)
    stated = {name: [(band.confidence, band.accuracy) for band in bands(each)] for name, each in verdicts.items()}
    errors = ", ".join(f"{escape(name)} {calibration_error(each):.3f}" for name, each in verdicts.items())
    return f"""<h2>Confidence</h2><div class="curves">
<figure>{_lines(rests, colours, "share set aside, least confident first", floor)}
<figcaption>How often the remaining values are right.</figcaption></figure>
<figure>{_lines({"ideal": [(0, 0), (1, 1)]} | stated, colours, "confidence", 0)}
<figcaption>How often values of each confidence are right. Calibration error: {errors}.</figcaption></figure></div>"""


def _lines(
    lines: Mapping[str, Sequence[tuple[float, float]]], colours: Mapping[str, str], across: str, floor: float
) -> str:
    """Draw a line chart as SVG. `across` labels the horizontal axis, and the vertical one starts at `floor`."""
    parts = [f'<text x="190" y="236" text-anchor="middle">{across}</text>']
    for step in range(5):
        x, y = 40 + 75 * step, 205 - 50 * step
        parts.append(
            f'<path d="M40 {y}H340" stroke="#8884"/><text x="{x}" y="220" text-anchor="middle">{25 * step}%</text>'
        )
        parts.append(f'<text x="34" y="{y + 4}" text-anchor="end">{floor + (1 - floor) * step / 4:.0%}</text>')
    for name, line in lines.items():
        points = " ".join(f"{40 + 300 * x:.1f},{205 - 200 * (y - floor) / (1 - floor):.1f}" for x, y in line)
        stroke = (
            f'stroke="{colours[name]}" stroke-width="2"' if name in colours else 'stroke="#888" stroke-dasharray="4"'
        )
        parts.append(f'<polyline points="{points}" fill="none" {stroke}><title>{escape(name)}</title></polyline>')
    return (
        f'<svg viewBox="0 -5 360 248" role="img" aria-label="Share of right values by {across}">{"".join(parts)}</svg>'
    )


def _bars(values: Mapping[str, float], colours: Mapping[str, str]) -> str:
    bars = "".join(
        f'<rect y="{14 * row}" width="85%" height="11" fill="#8882"/>'
        f'<rect y="{14 * row}" width="{85 * value:.1f}%" height="11" fill="{colours[name]}">'
        f'<title>{escape(name)}</title></rect><text x="87%" y="{14 * row + 10}">{value:.2f}</text>'
        for row, (name, value) in enumerate(values.items())
    )
    label = escape(", ".join(f"{name} {value:.2f}" for name, value in values.items()))
    return f'<svg height="{14 * len(values)}" role="img" aria-label="{label}">{bars}</svg>'
