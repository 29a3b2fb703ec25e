"""Every command, config and program that the docs print."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from records import write_records
from support import ROOT, lrx_cli

import lrx

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_command(line, request):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":  # too long to run here; their commands are tested on their own
        assert subprocess.check_output(["make", "--dry-run", *arguments], cwd=ROOT)
    elif program == "python":
        subprocess.run([sys.executable, *arguments], check=True)
    elif program == "dask":  # the `dask_cluster` fixture runs these on loopback
        subprocess.run([sys.executable, "-m", "dask", *arguments, "--help"], check=True, capture_output=True)
    elif program == "lrx":
        if "HOST" in line:
            arguments = [request.getfixturevalue("dask_cluster").address if "HOST" in a else a for a in arguments]
        if arguments[0] == "reproduce" or "paper/" in line:
            arguments += ["--set", "quadrature.points=9", "--set", "algorithm.iterations=2"]
        lrx_cli(*arguments)
    else:
        assert line.split("  ")[0] in ("pip install .", "pip install '.[cluster]'", "source .venv/bin/activate")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, request):
    if page.name == "pymor.md":
        pytest.importorskip("pymor")
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    write_records()
    text = page.read_text()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            for line in block.splitlines():
                run_command(line, request)
        elif language == "yaml":
            (tmp_path / "block.yaml").write_text(
                block if "profiles" in block or "basis" in block else block + "basis: 1"
            )
            lrx_cli("train" if "training:" in block else "fit", "block.yaml", "--no-plots")
        elif language == "python" and "SLURM" in block:  # needs a batch system
            ast.parse(block)
        elif language == "python":
            subprocess.run([sys.executable, "-c", block], check=True)
        else:
            assert language == "text"
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    for link in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("name", ["wave", "wave-grid", "wave-equation", "helmholtz", "many-variables"])
def test_example(name):
    assert lrx.fit(ROOT / "configs" / f"{name}.yaml").relative_error < 1e-9


def test_the_wheel_reproduces_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = f"import lrx.cli; assert lrx.cli.__file__.startswith({str(tmp_path)!r}); lrx.cli.main()"
    command = [sys.executable, "-c", code, "reproduce", "fig4a", "--set", "quadrature.points=33"]
    subprocess.run(command, check=True, cwd=tmp_path)
    assert lrx.load(tmp_path / "outputs/paper/wavelets").error < 5e-14
