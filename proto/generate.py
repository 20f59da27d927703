"""Regenerate the Python code beside each contract. With --check, fail if any is stale."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def generate(folder: Path) -> None:
    contracts = sorted(ROOT.glob("rephase_api/*/v*/*.proto"))
    with_service = [path for path in contracts if "\nservice " in path.read_text()]
    # The stub plugins are installed beside this interpreter, which need not be on the PATH.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for plugins, files in (
        ([f"--python_out={folder}", f"--mypy_out=quiet:{folder}"], contracts),
        ([f"--grpc_python_out={folder}", f"--mypy_grpc_out=quiet:{folder}"], with_service),
    ):
        command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}", *plugins, *files]
        subprocess.run(command, check=True, env={**os.environ, "PATH": path})


def generated_files(folder: Path) -> dict[Path, bytes]:
    paths = [*folder.rglob("*_pb2*.py"), *folder.rglob("*_pb2*.pyi")]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        fresh = generated_files(Path(folder))
    present = generated_files(ROOT)
    stale = sorted(path for path in fresh | present if fresh.get(path) != present.get(path))
    if stale and "--check" in sys.argv:
        sys.exit(f"Stale: {', '.join(map(str, stale))}. Run `make proto`.")
    for path in stale:
        if path in fresh:
            (ROOT / path).write_bytes(fresh[path])
        else:
            (ROOT / path).unlink()


if __name__ == "__main__":
    main()
