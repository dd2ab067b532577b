"""A result as a folder: one HTML page, which has no script and loads nothing, and its files."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from obud.base.errors import SettingsError, cause_of
from obud.base.tables import write_csv
from obud.tools.figures.svg import escaped

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { max-width: 1150px; margin: auto; padding: 16px; font: 14px/1.45 system-ui, sans-serif;
  color: #1c2430; background: #fff; font-variant-numeric: tabular-nums; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } pre, .scroll { overflow-x: auto; }
h2 { margin-top: 40px; padding-bottom: 4px; border-bottom: 1px solid #ccc; break-after: avoid; }
p { max-width: 60em; } summary { margin: 8px 0; cursor: pointer; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 10px; }
.tiles div { padding: 10px 14px; border-radius: 8px; background: #eef4fa; }
.tiles b { display: block; font-size: 22px; } .tiles small { display: block; color: #566; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 440px), 1fr));
  gap: 8px 32px; align-items: start; }
figure { margin: 12px 0; break-inside: avoid; } figcaption { font-size: 12px; color: #566; }
.caution { padding: 8px 12px; border-radius: 6px; background: #ffe9b8; }
table { width: 100%; border-collapse: collapse; } td { white-space: nowrap; }
th, td { padding: 3px 8px; border-bottom: 1px solid #e4e4e4; text-align: right; }
th { vertical-align: bottom; }
.words { text-align: left; } .words:last-child { white-space: normal; }
pre { padding: 12px; background: #f4f4f4; }
@media print { figcaption { display: none; } }
</style>"""


def opening(title: str, origin: str) -> str:
    return (
        f"{_HEAD}<title>{escaped(title)}</title><h1>{escaped(title)}</h1><p>{escaped(origin)}</p>"
    )


def tiles(each: Iterable[tuple[str, str, str]]) -> str:
    """The summary: what each figure is, the figure, and what it rests on."""
    parts = ("<div>{}<b>{}</b><small>{}</small></div>".format(*map(escaped, t)) for t in each)
    return f'<div class="tiles">{"".join(parts)}</div>'


def table(rows: Sequence[Mapping[str, str]], words: int) -> str:
    """The cells are by their headings. So many columns are words, and the rest are numbers."""

    def row(tag: str, cells: Iterable[str]) -> str:
        kinds = ((' class="words"' * (n < words), escaped(cell)) for n, cell in enumerate(cells))
        return f"<tr>{''.join(f'<{tag}{kind}>{cell}</{tag}>' for kind, cell in kinds)}</tr>"

    head, body = row("th", rows[0] if rows else ()), (row("td", each.values()) for each in rows)
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{"".join(body)}</table></div>'


def routes(by_route: dict[str, int], forecast: int) -> dict[str, str]:
    """A table's cell on how beacons were accepted, under its heading."""
    counts = by_route["signature"], by_route["hint"], by_route["mac"] - forecast, forecast
    shares = " ".join(f"{each / (sum(counts) or 1):.0%}" for each in counts)
    return {"Signature, hint, MAC, forecast": shares}


def figure(name: str, svg: str) -> str:
    """A plot with a link that saves it.

    The link holds the file itself, so the page needs no other.
    """
    data = f"data:image/svg+xml,{quote(svg, safe=' =/,:;()')}"
    link = f'<a download="{name}.svg" href="{data}">{name}.svg</a>'
    return f"<figure>{svg}<figcaption>Save as SVG: {link}</figcaption></figure>"


def side_by_side(drawn: Mapping[str, str]) -> str:
    return f'<div class="plots">{"".join(figure(*each) for each in drawn.items())}</div>'


def links(files: Iterable[str]) -> str:
    return ", ".join(f'<a href="{each}">{each}</a>' for each in files)


def _fault(folder: Path, error: OSError) -> SettingsError:
    return SettingsError(f"cannot write to {folder}: {cause_of(error)}; choose another --out")


def check(folder: Path) -> None:
    """Raise if the folder cannot be written, before a run is spent on it. Nothing is made."""
    try:
        tempfile.TemporaryFile(dir=next(f for f in (folder, *folder.parents) if f.exists())).close()
    except OSError as error:
        raise _fault(folder, error) from error


def write(
    folder: Path,
    texts: Mapping[str, str],
    tables: Mapping[str, Iterable[Mapping[str, Any]]],
    private: bool = False,
) -> None:
    """Both are by the names of their files."""
    try:
        folder.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
        for name in (*texts, *tables) if private else ():
            (folder / name).touch(0o600)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        for name, rows in tables.items():
            write_csv(folder / name, rows)
    except OSError as error:
        raise _fault(folder, error) from error
