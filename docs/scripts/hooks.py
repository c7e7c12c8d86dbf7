"""What MkDocs does to the pages: it fills in the reference, and brings in linked source files."""

import re
from pathlib import Path

import reference
from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[2]

# A line `<!-- NAME -->` in a page becomes the Markdown that this function returns.
GENERATED = {
    "commands": reference.commands,
    "python": reference.python,
    "http": reference.http,
    "policies": reference.policies,
}

_MARKER = re.compile(r"^<!-- (\w+) -->$", re.MULTILINE)
_OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)\)")


def _address(name):
    """Where a file of the project goes in the site. A notebook is a download, and code a page."""
    return f"source/{name}" if name.endswith(".ipynb") else f"source/{name.lstrip('.')}.md"


def on_files(files, config):
    pages = files.documentation_pages()
    for name in {name for page in pages for name in _OUTSIDE_LINK.findall(page.content_string)}:
        path = PROJECT / name
        text = path.read_text(encoding="utf-8")
        if path.suffix != ".ipynb":
            text = f"# {name}\n\n````{path.suffix[1:]}\n{text}````\n"
        files.append(File.generated(config, _address(name), content=text))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.generated_by:
        return markdown
    markdown = _OUTSIDE_LINK.sub(lambda link: f"]({_address(link[1])})", markdown)
    return _MARKER.sub(lambda marker: GENERATED[marker[1]](), markdown)
