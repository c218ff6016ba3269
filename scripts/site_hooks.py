"""MkDocs hooks that let the site use the checkout's Markdown as it is.

The README becomes the home page. A file outside docs/ that a page links to is copied in as text.
A link to nothing stays as it is, for the strict build to refuse.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def on_files(files: Files, config: Any) -> Files:
    pages = {f"docs/{file.src_uri}": file for file in files.documentation_pages()}
    for name, uri in TOP_PAGES.items():
        pages[name] = File.generated(config, uri, abs_src_path=str(ROOT / name))
        files.append(pages[name])
    for name, page in pages.items():
        page.content_string = _relinked(page, posixpath.dirname(name), files, config)
    return files


def _relinked(page: File, folder: str, files: Files, config: Any) -> str:
    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        if target.startswith("docs/"):
            return target.removeprefix("docs/")
        if target in TOP_PAGES:
            return TOP_PAGES[target]
        if not (ROOT / target).is_file():
            return link[0]
        uri = f"files/{target}.txt"  # which a browser shows, instead of saving it
        if not files.get_file_from_path(uri):
            files.append(File.generated(config, uri, abs_src_path=str(ROOT / target)))
        return uri

    return LINK.sub(in_site, page.content_string)
