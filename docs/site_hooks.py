"""What MkDocs needs in order to build a site from pages written to be read as plain Markdown.

The README becomes the home page. Each file or folder outside docs/ that a page links to becomes a
page under repository/, and the link is pointed at it. The list in api.md is expanded.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
#: A fenced block, which is passed over, or else the path in a relative link.
LINK = re.compile(r"^```.*?^```|(?<=\]\()(?P<path>[^)#:\s]+)(?=[)#])", re.DOTALL | re.MULTILINE)
#: A name in api.md, with its members indented under it.
API_ENTRY = re.compile(
    r"^- `(?P<name>dnorta[\w.]+).*?`: (?P<summary>.*)\n(?P<members>(?:  .*\n)*)", re.MULTILINE
)
#: These are values, in which mkdocstrings finds no docstring.
WITHOUT_DOCSTRING = {"dnorta.hookimpl", "dnorta.__version__"}
#: The classes that users call. The others come from dnorta, and their constructors are private.
CONSTRUCTED = {"dnorta.Distribution", "dnorta.Family", "dnorta.Fit", "dnorta.Parameter"}
#: Indices such as [i][j] in a docstring, after Markdown has taken them for a link.
INDICES = re.compile(r'<autoref [^>]*identifier="(\w)"[^>]*>(\w)</autoref>')
#: The files that a folder's page lists.
LISTED = {".md", ".toml"}

#: Where in the repository each added page comes from.
sources: dict[str, Path] = {}


def shown(path: Path) -> Path:
    """A folder is shown by its README, if it has one."""
    return path / "README.md" if (path / "README.md").is_file() else path


def address(path: Path) -> str:
    """Where a file or folder of the repository is on the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # Web servers often hide a folder such as .github.
    name = "repository/" + "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts)
    if path.is_dir():
        return f"{name}/index.md"
    return name if path.suffix == ".md" else f"{name}.md"


def as_markdown(path: Path) -> str:
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        entries = [entry for entry in sorted(path.iterdir()) if shown(entry).suffix in LISTED]
        return title + "".join(f"- [{entry.name}]({entry.name})\n" for entry in entries)
    text = path.read_text(encoding="utf-8")
    return text if path.suffix == ".md" else f"{title}```{path.suffix[1:]}\n{text}```\n"


def destination(source: Path, link: str) -> Path | None:
    """What a link leads to. A broken one is left as it is, for MkDocs to report."""
    folder = source if source.is_dir() else source.parent
    path = (folder / link).resolve()
    return shown(path) if path.exists() and path.is_relative_to(ROOT) else None


def directive(entry: re.Match[str]) -> str:
    """Ask mkdocstrings for an entry of api.md, with only the members that are listed there."""
    members = re.findall(r"^  - `(\w+)", entry["members"], re.MULTILINE)
    options = {
        "members": members,
        "inherited_members": members,
        "merge_init_into_class": entry["name"] in CONSTRUCTED,
    }
    text = f"::: {entry['name']}\n    options: {json.dumps(options)}\n\n"
    return f"{text}{entry['summary']}\n\n" if entry["name"] in WITHOUT_DOCSTRING else text


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources.clear()
    waiting, seen = [ROOT / "README.md", *DOCS.glob("*.md")], set()
    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        text = as_markdown(path)
        if not path.is_relative_to(DOCS):
            sources[address(path)] = path
            unlisted = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, address(path), content=text, inclusion=unlisted))
        links = [match["path"] for match in LINK.finditer(text) if match["path"]]
        ends = [destination(path, link) for link in links]
        waiting += [end for end in ends if end and not end.is_relative_to(DOCS)]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = page.file.src_uri
    source = sources.get(here, DOCS / here)

    def pointed(match: re.Match[str]) -> str:
        end = match["path"] and destination(source, match["path"])
        return posixpath.relpath(address(end), posixpath.dirname(here) or ".") if end else match[0]

    if here == "api.md":
        markdown = API_ENTRY.sub(directive, markdown)
    return LINK.sub(pointed, markdown)


def on_page_content(html: str, **_: object) -> str:
    return INDICES.sub(r"[\2][\1]", html)
