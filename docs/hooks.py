"""MkDocs hooks that copy linked repository files, such as configs/default.toml, into the site.

The pages link to these files as `../PATH`, which works in a clone but is outside the built site.
The copies end in `.txt`, so that a browser shows them instead of downloading them.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)]+)\)")


def on_files(files, config):
    pages = files.documentation_pages()
    for path in sorted({path for page in pages for path in OUTSIDE_LINK.findall(page.content_string)}):
        files.append(File.generated(config, f"files/{path}.txt", content=(ROOT / path).read_bytes()))
    return files


def on_page_markdown(markdown, **_):
    return OUTSIDE_LINK.sub(r"](files/\1.txt)", markdown)
