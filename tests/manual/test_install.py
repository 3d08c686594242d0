"""The package works when installed outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DRAW = "import xarray, pdecell; xarray.open_dataset('out.nc').size_density.plot(); print(pdecell)"


@pytest.mark.manual
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_runs_an_example(source, tmp_path):
    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "MPLBACKEND": "agg"}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
        package = next((tmp_path / "dist").glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", package)
    run(tmp_path / "site/bin/pdecell", "run", "adder", "-o", "out.nc", "--plot", "out.png")
    assert (tmp_path / "out.png").stat().st_size > 10_000
    assert (tmp_path / "site/pdecell/py.typed").exists()
    assert str(tmp_path / "site") in run(sys.executable, "-W", "error::UserWarning", "-c", DRAW)
