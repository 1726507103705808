"""Each curve over its column's density, and each pair as a map."""

import math

import numpy as np

from fpa._page._axes import COLOURS, GREY, Axes, Scale, figure, legend, shortened
from fpa._page._effects import predictor_name
from fpa._page._markup import Markup, note, number, section, tag
from fpa._tables._bands import band_text
from fpa._tables._target import label_text
from fpa.files._errors import printable
from fpa.files._model import Bands, Column, SavedModel, Shape

_DRAWN = 40
_DENSITY_HEIGHT = 0.25  # Of the frame.
_NAMED_DOWN = 12  # Bands.
_LETTER = 7  # Its width.
_LONGEST_BAND = 16
_FAINTEST = 0.02  # Of a map's greatest effect.


def shapes_section(model: SavedModel) -> Markup:
    shapes = [shape for shape in model.shapes if shape.bands[1:] or not _has_only_gaps(shape.bands[0])]
    figures = [(_map if shape.bands[1:] else _curve)(model, shape) for shape in shapes[:_DRAWN]]
    if not figures:
        return Markup()
    told = "Each adds to the linear predictor. A size is the standard deviation of what it adds."
    told += f" These are the largest {_DRAWN} of {len(shapes)}." * (len(shapes) > _DRAWN)
    return section("shapes", "Curves and pairs", note(told), tag("div", figures, class_="figures"))


def _has_only_gaps(bands: Bands) -> bool:
    return len(bands.edges) == 2


def _curve(model: SavedModel, shape: Shape) -> Markup:
    (bands,), effects = shape.bands, shape.effects[:, : len(COLOURS)]
    rule, caption = model.rules[bands.column], f"Size {number(shape.size)}, in {len(bands)} bands."
    if bands.levels is None:
        edges = np.array(bands.edges)
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(effects[: len(edges) - 1], 2, axis=0)
        for slope in (f for f in model.features if f.column == bands.column and not f.alleles):
            x = x.clip(*rule.limits or (-np.inf, np.inf))
            y = y + np.outer(x - (rule.fill or 0), slope.coefficient[: len(COLOURS)])
            caption += " The column's slope is included."
        if bands.gap:
            caption += f" A gap has {', '.join(map(number, effects[-1]))}."
        density = model.lines("density").get(bands.name, {"at": np.empty(0), "share": np.empty(0)})
        at, shares = density["at"], density["share"]
    else:
        at, shares = np.arange(len(bands), dtype=float), np.array(shape.shares)
        x, y = np.add.outer(at, [-0.5, 0.5]).ravel(), np.repeat(effects, 2, axis=0)
    axes = Axes(Scale.over(x), Scale.over(y, [0]))
    axes.y_axis(f"effect on {predictor_name(model)}")
    if bands.levels is None:
        axes.x_axis(printable(bands.name) + ", in days since 1970" * (rule.kind == "date"))
    else:
        _name_across(axes, bands, rule)
    half = (at[1] - at[0]) / 2 if len(at) > 1 else 0.5
    for middle, share in zip(at[shares > 0], shares[shares > 0], strict=True):
        top = axes.y.start + _DENSITY_HEIGHT * (axes.y.end - axes.y.start) * (share / np.nanmax(shares))
        axes.box([middle - half, middle + half], [axes.y.start, top], GREY, 0.3)
    axes.guide([axes.x.start, axes.x.end], [0, 0])
    for own, colour in zip(y.T, COLOURS, strict=False):
        axes.line(x, own, colour)
    key = (
        legend(zip(map(label_text, model.output_names), COLOURS, strict=False))
        if model.output_names
        else None
    )
    return figure("shape", shape.name, axes, f"{caption} The bars show where the rows lie.", key)


def _map(model: SavedModel, shape: Shape) -> Markup:
    (first, second), shares = shape.bands, np.reshape(shape.shares, shape.effects.shape[:2])
    output = int(abs(shape.effects).max(axis=(0, 1)).argmax())
    effects = shape.effects[:, :, output]
    peak = float(abs(effects[shares > 0]).max(initial=0)) or 1.0
    axes = Axes(Scale(-0.5, len(first) - 0.5), Scale(-0.5, len(second) - 0.5), left=26 + 6 * _LONGEST_BAND)
    _name_across(axes, first, model.rules[first.column])
    for k, name in _names(second, model.rules[second.column], _NAMED_DOWN).items():
        axes.text(name, axes.left - 6, float(axes.down(k)), "end", class_="y")
    title = shortened(printable(second.name), 42)
    axes.text(title, -(axes.top + axes.bottom) / 2, 9, transform="rotate(-90)", class_="title")
    for i, j in np.argwhere((shares > 0) & (abs(effects) >= _FAINTEST * peak)).tolist():
        axes.box(
            [i - 0.5, i + 0.5], [j - 0.5, j + 0.5], COLOURS[int(effects[i, j] > 0)], abs(effects[i, j]) / peak
        )
    caption = f"Size {number(shape.size)}. The effect on {predictor_name(model)}, beyond the columns' own"
    caption += f", for {label_text(model.output_names[output])}" if model.output_names else ""
    caption += ". Bands are drawn equally wide, and a cell without rows is blank."
    return figure(
        "pair",
        shape.name,
        axes,
        caption,
        legend([(number(-peak), COLOURS[0]), (f"+{number(peak)}", COLOURS[1])]),
    )


def _names(bands: Bands, rule: Column, most: int) -> dict[int, str]:
    """Of bands that are evenly spread."""
    step = math.ceil(len(bands) / most)
    texts = {
        k: band_text(bands, rule, k, k)[1:].replace("to under", "to")
        for k in range(step // 2, len(bands), step)
    }
    return {k: shortened(printable(text), _LONGEST_BAND) for k, text in texts.items()}


def _name_across(axes: Axes, bands: Bands, rule: Column) -> None:
    axes.x_axis(printable(bands.name), ticks=())
    longest = 2 + max(map(len, _names(bands, rule, len(bands)).values()))
    for k, name in _names(bands, rule, int((axes.right - axes.left) / _LETTER / longest)).items():
        axes.text(name, float(axes.across(k)), axes.bottom + 12, class_="x")
