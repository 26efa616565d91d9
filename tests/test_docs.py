"""Runs the examples of each docs page, in order, in an empty folder.

`sh` and `python` blocks are run. A block whose first line is `# NAME.yaml` or `# NAME.py` is saved,
and a later example must use it. Any other `yaml` block must be a valid scenario, netlist or part.
`console`, `toml` and `text` blocks are not run. The folder gets only the
example files that the page links to, which a reader of the site can download.
"""

import re
import shlex
import shutil
import subprocess
import textwrap
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from cosim.training.plan import make_plan

ROOT = Path(__file__).parents[1]
GENERATED = ROOT / "docs" / "generated"
WRITTEN = sorted(page for page in (ROOT / "docs").rglob("*.md") if page.parent != GENERATED)
PAGES = [ROOT / "README.md", *WRITTEN]
LINK = re.compile(r"\]\((?!https?:)([^)]+)\)")
BLOCK = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.M | re.S)
NAMED = re.compile(r"# ([\w./-]+\.(?:yaml|py))\b")


def label(page):
    return str(page.relative_to(ROOT))


def check_yaml(text):
    settings = YAML(typ="safe").load(text)
    if "instances" in settings or "update" in settings:
        make_plan("quickstart", {"netlist": settings})
    elif "extends" in settings or "data" in settings:
        make_plan(settings)
    elif settings.get("kind") == "device":
        make_plan("quickstart", {"device.part": settings})
    elif "figures" in settings:
        make_plan("quickstart", {f"hardware.{settings['kind']}.part": settings})
    else:
        pytest.fail(f"This is no whole scenario, netlist or part, so nothing checks it:\n{text}")


def test_yaml_that_is_not_recognised_fails():
    with pytest.raises(pytest.fail.Exception, match="nothing checks it"):
        check_yaml("hardware: {adc: {bits: 6}}")


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_examples_run(page, cli):
    for link in LINK.findall(page.read_text("utf-8")):
        if "examples/" in link:
            shutil.copy(page.parent / link, ".")
    names, blocks = {}, BLOCK.findall(page.read_text("utf-8"))
    for number, (language, indented) in enumerate(blocks):
        text = textwrap.dedent(indented)
        if named := NAMED.match(text):
            later = (it for kind, it in blocks[number + 1 :] if kind in ("sh", "python", "yaml"))
            assert any(named[1] in it for it in later), f"no example uses {named[1]}"
            Path(named[1]).write_text(text, "utf-8")
        elif language == "yaml":
            check_yaml(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["cosim"] and ">" not in words:
                    ran = cli(*words[1:])
                    assert ran.exit_code == 0, f"{line}\n{ran.output}"
                else:
                    subprocess.run(line, shell=True, check=True)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    for link in LINK.findall(BLOCK.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if target.resolve().parent == GENERATED:  # `make site` checks these.
            continue
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page():
    listed = {*(ROOT / "docs" / "index.md").read_text("utf-8").splitlines(), "index"}
    assert {label(page)[len("docs/") : -len(".md")] for page in WRITTEN} <= listed


@pytest.mark.docs
@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/notebooks/*.ipynb")), ids=label)
def test_a_notebook_runs(file, tmp_path):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    notebook = nbformat.read(file, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [own for cell in notebook.cells for own in cell.get("outputs", ())]
    assert any("<table" in own.get("data", {}).get("text/html", "") for own in outputs)
