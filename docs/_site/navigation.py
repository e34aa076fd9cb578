"""A Sphinx extension for finding one's way round the site, so that the pages stay plain Markdown."""

import re
from collections.abc import Iterable
from pathlib import Path

from sphinx.application import Sphinx


def toctree(pages: Iterable[str], caption: str = "") -> str:
    """MyST that puts pages in the sidebar and shows nothing on the page itself."""
    options = [":hidden:", ":glob:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += "".join(
            toctree(pages, title) for title, pages in app.config.navigation.items()
        )


def unlink_folders(app: Sphinx, page: str, source: list[str]) -> None:
    """A repository can show a folder, but the site has no page for one."""
    path = Path(app.env.doc2path(page))
    if path.suffix == ".md":
        source[0] = re.sub(
            r"\[([^\[\]]+)\]\(([\w./-]+)\)",
            lambda link: link[1] if (path.parent / link[2]).is_dir() else link[0],
            source[0],
        )


def add_front_door(app: Sphinx, error: Exception | None) -> None:
    """The home page lies in docs/, but a browser looks for it at the top."""
    home = f"{app.config.root_doc}.html"
    Path(app.outdir, "index.html").write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={home}">'
        f'<title>{app.config.project}</title><a href="{home}">The manual</a>\n',
        encoding="utf-8",
    )


def setup(app: Sphinx) -> None:
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", add_sidebar)
    app.connect("source-read", unlink_folders)
    app.connect("build-finished", add_front_door)
