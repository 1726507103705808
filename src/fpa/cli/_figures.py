"""The image of ``--plot``."""

import io
from pathlib import Path
from typing import Any

from fpa._extras import require
from fpa.files._errors import InputError, fault
from fpa.files._write import write_atomically


def _image_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def new_figure(path: str) -> Any:
    try:
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained", dpi=130)
    except ImportError as error:
        raise InputError(f"--plot: {error}") from None
    if _image_format(path) not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise fault(path, None, "the name of a plot must end in .png, .svg, .pdf or .jpg")
    return figure


def save_figure(figure: Any, path: str) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=_image_format(path))
    write_atomically(path, image.getvalue())
