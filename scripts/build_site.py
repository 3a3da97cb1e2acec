"""Builds the manual with Sphinx, as pages that work from a file and fetch nothing.

The README is the home page, the notebooks are run, the two references are filled in, and a link to
another file of the repository leads to a copy of it. docs/conf.py has Sphinx's settings.
"""

import argparse
import base64
import html
import os
import posixpath
import re
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from sphinx.cmd.build import build_main
from traitlets.config import Config

import kdiffuse
from kdiffuse.cli.parser import make_parser

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#\s]+)")
PAGE_LINK = re.compile(r"\[([^\]]*)\]\(\.\./([^)#]+)[^)]*\)")
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml", ".hoc": "text"}
SEARCHED_FOR = re.compile(r"<!-- search: (.*) -->")  # words by which users look for a section
CONTENTS = {
    "Tutorials": "tutorial notebooks/three-uses notebooks/own-model notebooks/recording-to-fit "
    "notebooks/tissue-and-myelin",
    "How-to guides": "own-models morphologies protocols tissue box networks own-networks "
    "electrodes input-files sweeps recordings fitting analysis figures extending",
    "The science": "compartments model numerics mossy-fiber pv-axon thin-axon c-fiber myelin "
    "nerves validation",
    "Reference": "commands api scenarios dataset glossary performance limits",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--quick", action="store_true", help="do not run the notebooks")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        source = shutil.copytree(ROOT / "docs", Path(scratch, "source"))
        write_pages(source, runs_notebooks=not options.quick)
        flags = ["--quiet", "--fail-on-warning", "--fresh-env", "--doctree-dir", f"{scratch}/trees"]
        return build_main([*flags, str(source), str(options.output)])


def write_pages(source, *, runs_notebooks):
    def add(name, content):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_bytes(content if isinstance(content, bytes) else content.encode())

    texts = {p.relative_to(source).as_posix(): p.read_text("utf-8") for p in source.rglob("*.md")}
    notebooks = {name: jupytext.read(source / name) for name in texts if "notebooks/" in name}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, notebooks.values() if runs_notebooks else []))
    for name, notebook in notebooks.items():
        texts[name] = notebook_page(name, notebook, add)
    texts["api.md"] += api_reference()
    texts["commands.md"] += command_reference()

    def relinked(text, folder, page):
        """The links of a text that lies in `folder` of the repository, as those of `page`."""

        def target(match):
            path = posixpath.normpath(posixpath.join(folder, match[0]))
            if path.startswith("docs/"):
                name = path.removeprefix("docs/")
            elif path == "README.md":
                name = "index.md"
            else:
                name = f"source/{path}" + ".md" * (not path.endswith(".png"))
                add(name, copy_of(path))
            return posixpath.relpath(name, posixpath.dirname(page) or ".")

        return LINK.sub(target, text)

    for name, text in texts.items():
        text = SEARCHED_FOR.sub(r"```{index} ! \1\n```", text)
        add(name, relinked(text, posixpath.dirname(f"docs/{name}"), name))
    home = relinked((ROOT / "README.md").read_text("utf-8"), "", "index.md")
    for caption, pages in CONTENTS.items():
        home += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```\n"]
        )
    add("index.md", home)


def copy_of(path):
    """An image as it is, or a page that shows a text file or those of a folder."""
    whole = ROOT / path
    if whole.suffix == ".png":
        return whole.read_bytes()
    page = f"---\norphan: true\nno-search: true\n---\n\n# {path}\n"
    for file in sorted(whole.rglob("*")) if whole.is_dir() else [whole]:
        if file.is_file() and "__pycache__" not in file.parts:
            page += f"\n## {file.relative_to(whole)}\n" * whole.is_dir()
            text = file.read_text("utf-8", errors="replace")
            page += f"\n````{LANGUAGES.get(file.suffix, 'text')}\n{text}\n````\n"
    return page


def run(notebook):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        no_ports = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/.kernel"})
        client = NotebookClient(
            notebook, timeout=600, record_timing=False, coalesce_streams=True, config=no_ports
        )
        client.execute(cwd=folder, env=os.environ | {"PATH": path})


def notebook_page(name, notebook, add):
    stem, parts = Path(name).stem, []
    for cell in notebook.cells:
        if cell.cell_type != "code":
            parts.append(cell.source)
            # A notebook that has been downloaded no longer lies beside the manual.
            cell.source = PAGE_LINK.sub(r"\1 (`docs/\2` in the manual)", cell.source)
            continue
        parts.append(code_block(cell.source))
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                image = f"{stem}-{len(parts)}.png"
                add(f"notebooks/{image}", base64.b64decode(data["image/png"]))
                parts.append(f"![The figure that the code above draws]({image})")
            elif table := re.search(r"<table.*</table>", data.get("text/html", ""), re.S):
                parts.append(re.sub(r"<table.*?>", "<table>", table[0]))
            elif is_shown(output, cell.source):
                text = html.escape(output.get("text") or data.get("text/plain", ""))
                parts.append(f'<pre class="output">{text}</pre>')
    add(f"notebooks/{stem}.ipynb", nbformat.writes(notebook))
    parts.append(f"[Download this notebook]({stem}.ipynb) to run it in Jupyter.")
    return "\n\n".join(parts)


def is_shown(output, source):
    """Python's progress bars are left out, but a command's notes are not."""
    if output.get("name") == "stderr":
        return source.startswith("%%bash")
    return not source.startswith("%%writefile")


def code_block(source):
    if magic := re.match(r"%%(writefile|bash) ?(.*)\n", source):
        language = "sh" if magic[1] == "bash" else LANGUAGES.get(Path(magic[2]).suffix, "text")
        caption = f":caption: {magic[2]}\n" * bool(magic[2])
        return f"```{{code-block}} {language}\n{caption}\n{source[magic.end() :]}\n```"
    return f"```python\n{source}\n```"


def api_reference():
    page = ""
    for module in kdiffuse, kdiffuse.analysis:
        page += f"\n## {module.__name__}\n"
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        names = [name for name in names if not getattr(getattr(module, name), "heading", "")]
        for name in sorted(names, key=lambda name: name[0].isupper()):
            kind = "class" if isinstance(getattr(module, name), type) else "function"
            page += f"\n```{{eval-rst}}\n.. auto{kind}:: {module.__name__}.{name}\n```\n"
    return page


def command_reference():
    page = ""
    for name, command in make_parser()._subparsers._group_actions[0].choices.items():
        formatter = argparse.HelpFormatter(command.prog, width=84)
        formatter.add_usage(None, command._actions[1:], [], prefix="")
        purpose = command.description[0].upper() + command.description[1:]
        page += f"\n## {name}\n\n{as_text(purpose)}.\n\n```text\n{formatter.format_help()}```\n"
        page += "\n| argument | meaning |\n| --- | --- |\n"
        for action in command._actions[1:]:  # the first is --help
            if action.help != argparse.SUPPRESS:
                form = formatter._format_action_invocation(action)
                page += f"| `{form}` | {as_text((action.help or '').replace('%%', '%'))} |\n"
    return page


def as_text(words):
    return re.sub(r"([*_|\[])", r"\\\1", html.escape(words, quote=False))


if __name__ == "__main__":
    sys.exit(main())
