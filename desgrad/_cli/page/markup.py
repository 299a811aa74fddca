"""Pieces of HTML. Every text is escaped here, so that a user's names stay text."""

import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { border-bottom: 1px solid #ccc; margin: 2rem 0 .6rem }
h3 { margin: 1.4rem 0 .2rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; margin: .4rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4;
  vertical-align: top }
th:first-child, td:first-child { text-align: left }
td small { display: block; white-space: nowrap }
td:nth-child(2):last-child small { display: inline-block; min-width: 9.5rem }
th small { display: block; font-weight: normal }
dl { columns: 14rem; column-gap: 2.5rem; margin: 0 }
dl div { display: flex; justify-content: space-between; gap: 1rem; break-inside: avoid;
  border-bottom: 1px solid #e4e4e4; overflow-wrap: anywhere } dd { margin: 0 }
small, .aside, figcaption, footer, details > div > div { color: #555; font-size: .9rem }
.findings p { margin: .6rem 0 0 } .findings ul { margin: 0 }
.warnings { background: #fff4dd; border-left: 4px solid #c77700; padding: .5rem 1rem }
.notes { background: #f2f4f7; border-left: 4px solid #8a94a3; padding: .5rem 1rem; margin: 1rem 0 }
.pictures { display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: flex-start }
figure { margin: .4rem 0; max-width: 100%; break-inside: avoid } figure.half { width: 30rem }
img { width: 100% } summary { cursor: pointer; color: #1f4e79 } details > div { margin: .8rem 0 }
"""


def document(title: str, body: Iterable[str]) -> str:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"{text('title', title)}<style>{_STYLE}</style>"
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>\n'
    )


def text(tag: str, words: str, style: str = "") -> str:
    return element(tag, [html.escape(words)], style)


def element(tag: str, markup: Iterable[str], style: str = "") -> str:
    """Nothing, if it would be empty."""
    inside, kind = "".join(markup), f' class="{style}"' * bool(style)
    return f"<{tag}{kind}>{inside}</{tag}>" * bool(inside)


def section(title: str, markup: Iterable[str]) -> str:
    inside = "".join(markup)
    return (text("h2", title) + inside) * bool(inside)


def folded(title: str, markup: Iterable[str]) -> str:
    return element("details", [text("summary", title), *markup])


def box(style: str, title: str, texts: Sequence[str]) -> str:
    items = element("ul", (text("li", each) for each in texts))
    return element("div", [text("b", title), items], style) * bool(texts)


def pairs(named: Iterable[tuple[str, str]]) -> str:
    return element("dl", (element("div", [text("dt", a), text("dd", b)]) for a, b in named))


def table(header: Sequence[Sequence[str]], rows: Iterable[Sequence[Sequence[str]]]) -> str:
    """A cell is some lines, of which the first is the main one."""

    def row(tag: str, cells: Sequence[Sequence[str]]) -> str:
        inside = (
            html.escape(main) + "".join(text("small", x) for x in more) for main, *more in cells
        )
        return element("tr", (f"<{tag}>{each}</{tag}>" for each in inside))

    whole = element("table", [row("th", header), *(row("td", each) for each in rows)])
    return element("div", [whole], "wide")
