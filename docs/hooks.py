"""For MkDocs: the pages that live outside docs/, the reference, and formulas as MathML."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
_FORMULA = r'<(span|div) class="arithmatex">\\([(\[])(.*?)\\[)\]]</\1>'


def on_files(files: Any, config: Any) -> Any:
    for name, source in ("index.md", "README.md"), ("changelog.md", "CHANGELOG.md"):
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    for script in sorted(ROOT.glob("examples/*.py")):
        text = f"# examples/{script.name}\n\n```python\n{script.read_text('utf-8')}```"
        name, aside = f"example-{script.stem}.md", InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, name, content=text, inclusion=aside))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    markdown = re.sub(r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](example-\1.md)", markdown)
    markdown = markdown.replace("](CHANGELOG", "](changelog").replace("](../README", "](index")
    return _with_docstrings(markdown) if page.file.src_uri == "reference.md" else markdown


def _with_docstrings(markdown: str) -> str:
    """Each name in the table links to its docstring, which follows the table."""
    sections = []
    for row, group in re.findall(r"^(\| (.+?) \| `.*)$", markdown, re.M):
        module = "jaxbeam.plot" if "jb.plot" in group else "jaxbeam"
        markdown = markdown.replace(row, re.sub(r"`(\w+)`", rf"[\g<0>][{module}.\1]", row))
        sections += [f"## {group}", *(f"::: {module}.{n}" for n in re.findall(r"`(\w+)`", row))]
    return "\n\n".join([markdown, *sections])


def on_page_content(content: str, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        # Browsers leave no room around a function's name.
        formula = re.sub(
            r"\\(cos|sin|log|det|exp)\b(?![_^(])", r"\\,\g<0>\\,", html.unescape(match[3])
        )
        return convert(formula, display="block" if match[1] == "div" else "inline")

    return re.sub(_FORMULA, typeset, content, flags=re.S)
