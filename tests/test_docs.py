"""The manual says what the package does."""

import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from matplotlib.image import imread

from ovito_dld import Status
from ovito_dld.analysis.plan import plan_outputs
from ovito_dld.parameters import CoreParameters, Parameters, PipelineParameters

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


def test_the_reference_lists_every_parameter_output_and_status():
    for entry in (*fields(Parameters), *fields(PipelineParameters), *fields(CoreParameters)):
        default = repr(entry.default).replace("'", '"')
        assert f"| {entry.metadata['label']} | `{entry.name}` | `{default}` |" in REFERENCE
    everything = {entry.name: True for entry in fields(Parameters) if entry.default is False}
    for output in plan_outputs(Parameters(order=3, **everything)):
        name = re.sub(" (Plus|Minus)$", " ±", output.name)
        assert f"`{name}`" in REFERENCE or re.search(r"F[23] ±|Gamma3", name)  # "F1 ±, …"
    for status in Status:
        assert f"| {status.value} | `{status.name}` |" in REFERENCE


def test_every_link_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]


@pytest.mark.parametrize(
    "page", ["tutorial", "arrays", pytest.param("scripts", marks=pytest.mark.vulkan)]
)
def test_the_snippets_print_what_their_comments_say(page, tmp_path):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    said = re.findall(r"^print\(.*  # (.*)", code, re.MULTILINE)
    for comment, printed in zip(said, done.stdout.splitlines(), strict=True):
        assert comment.startswith(printed)


@pytest.mark.vulkan
def test_the_gallery_is_made_by_its_commands(tmp_path, monkeypatch):
    """All but those whose input needs LAMMPS."""
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, ROOT / "examples" / "make_inputs.py", "inputs"], check=True)
    Path("screenshots").mkdir()
    text = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for line in re.findall(r"^    ovito-dld (?!.*twist)(.*)", text, re.MULTILINE):
        words = [str(ROOT / w) if w.startswith("ovito_dld/") else w for w in shlex.split(line)]
        subprocess.run([sys.executable, "-m", "ovito_dld", *words, "-q"], check=True)
        made, shown = (imread(folder / words[-1])[..., :3] for folder in (tmp_path, ROOT))
        assert made.mean(axis=(0, 1)) == pytest.approx(shown.mean(axis=(0, 1)), abs=0.01)
