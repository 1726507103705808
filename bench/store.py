"""What the benchmark's commands share: their options, their saved files and the machine's description."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PEERS = Path(__file__).with_name("peers.txt")
_VERSION = 2


def parser(description: str | None, with_cases: bool = True) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    result.add_argument("--cache", type=Path, default=ROOT / ".bench_cache", help="where results are kept")
    if with_cases:
        result.add_argument(
            "pattern", nargs="?", default="", type=re.compile, help="a regex that picks cases"
        )
        result.add_argument("--data", type=Path, help="the real data sets, beside cases.json and jobs.json")
    return result


def read(path: Path) -> dict[str, Any]:
    """The saved entries; none if there is no file yet."""
    if not path.exists():
        return {}
    saved = json.loads(path.read_text())
    if saved.get("version") != _VERSION:
        raise SystemExit(f"{path} is not of version {_VERSION}: delete it")
    return dict(saved["entries"])


def write(path: Path, entries: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps({"version": _VERSION, "entries": entries}, indent=1) + "\n")
    draft.replace(path)


def save_block(cache: Path, name: str, text: str) -> None:
    """Keep a finished table, which publish.py puts between the manual's markers of that name."""
    write(cache / "blocks.json", read(cache / "blocks.json") | {name: text})


def peers_python(cache: Path) -> Path:
    """From the environment that FPA_PEERS_ENV names, or else one in the cache, made if need be."""
    if "FPA_PEERS_ENV" in os.environ:
        return Path(os.environ["FPA_PEERS_ENV"]).resolve() / "bin" / "python"
    folder = cache.resolve() / "peers"
    python, installed = folder / "bin" / "python", folder / PEERS.name
    if not installed.exists() or installed.read_text() != PEERS.read_text():
        print(f"Installing the peers in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", PEERS], check=True)
        installed.write_text(PEERS.read_text())
    return python


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{cores()} cores of {model[1].replace('(R)', '') if model else platform.machine()}"
