"""An HTML file that holds Plotly itself, and so needs no server and no network."""

from html import escape

from plotly.offline import get_plotlyjs

_STYLE = "body { font: 16px/1.5 sans-serif; color: #1C2330 } small { color: #5B6270 }"


def html_file(title: str, style: str, body: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<style>{_STYLE}{style}</style>
<script>{get_plotlyjs()}</script></head>
<body>
{body}
</body></html>
"""
