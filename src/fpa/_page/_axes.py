"""Axes with round ticks, and marks on them, as inline SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpa._page._markup import Content, Markup, tag

# Okabe and Ito's colours, which readers with a colour deficiency tell apart, without their yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
GREY, PALE = "#777777", "#c8c8c8"
_MARGIN = 0.04  # Of the span, beyond the outermost values.
_FAR = 1e4  # Marks beyond the frame are cut off, and go no farther than this.
_LARGEST = 1e300  # So that a span does not overflow.


def round_ticks(low: float, high: float, most: int = 6) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    if not (high - low) / most > 1e-300:
        return [low]
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(k * power for k in (1, 2, 5, 10, 20) if k * power * most >= high - low)
    return [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


@dataclass(frozen=True)
class Scale:
    """From the left or the bottom at `start`, to `end`."""

    start: float
    end: float
    is_log: bool = False

    @classmethod
    def over(cls, *values: ArrayLike, is_log: bool = False) -> "Scale":
        """Of the values that it can show."""
        known = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
        known = np.log10(known[known > 0]) if is_log else known
        known = known[abs(known) < (250 if is_log else _LARGEST)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        is_point = high - low <= max(1e-12 * abs(high), 1 / _LARGEST)
        margin = 0.1 * abs(high) + (abs(high) < 1e-6) if is_point else _MARGIN * (high - low)
        low, high = low - margin, high + margin
        return cls(10**low, 10**high, True) if is_log else cls(low, high)

    def reversed(self) -> "Scale":
        return Scale(self.end, self.start, self.is_log)

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            warp: Any = np.log if self.is_log else np.asarray
            own, start, end = (warp(np.asarray(part, float)) for part in (values, self.start, self.end))
            return np.asarray((own - start) / (end - start))

    def ticks(self) -> dict[float, str]:
        low, high = sorted((self.start, self.end))
        ticks = round_ticks(low, high)
        if self.is_log and high > 5 * low:
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            factors = (1, 2, 5) if high < 200 * low else (1,)
            ticks = [k * 10.0**power for power in powers for k in factors if low <= k * 10.0**power <= high]
            ticks = ticks[:: math.ceil(len(ticks) / 7)]
        labels = {tick: _label(tick) for tick in ticks}
        longest = max(map(len, labels.values()), default=0)
        return dict(list(labels.items())[:: 1 + longest * len(labels) // 52])


def _label(tick: float) -> str:
    short = np.format_float_scientific(tick, 13, trim="-", exp_digits=1).replace("+", "")
    plain = np.format_float_positional(float(short), trim="-")
    short = np.format_float_scientific(float(short), trim="-", exp_digits=1).replace("+", "")
    return (plain if len(plain.lstrip("-")) <= max(6, len(short)) else short).replace("-", "−")


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


class Axes:
    """A frame. Marks are placed in the units of its scales, and texts in those of the picture."""

    def __init__(self, x: Scale, y: Scale, width: float = 430, height: float = 230, left: float = 62) -> None:
        self.x, self.y, self.width = x, y, width
        self.left, self.right, self.top, self.bottom = left, width - 20, 8.0, 8 + height
        self.above, self.below = 0.0, 42.0  # Room for labels.
        self._marks: list[Markup] = []
        self._labels: list[Markup] = []

    def across(self, x: ArrayLike) -> NDArray[np.float64]:
        return np.clip(self.left + self.x.share(x) * (self.right - self.left), -_FAR, _FAR)

    def down(self, y: ArrayLike) -> NDArray[np.float64]:
        return np.clip(self.bottom - self.y.share(y) * (self.bottom - self.top), -_FAR, _FAR)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[tuple[float, float]]:
        pairs = zip(np.ravel(self.across(x)).tolist(), np.ravel(self.down(y)).tolist(), strict=False)
        return [pair for pair in pairs if not math.isnan(sum(pair))]

    def _shape(self, name: str, x: ArrayLike, y: ArrayLike, title: str | None, **style: Any) -> None:
        if points := " ".join(f"{a:.1f},{b:.1f}" for a, b in self._points(x, y)):
            self._marks.append(tag(name, title and tag("title", title), points=points, **style))

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, title: str | None = None, width: float = 1.8
    ) -> None:
        self._shape("polyline", x, y, title, fill="none", stroke=colour, stroke_width=width)

    def guide(self, x: ArrayLike, y: ArrayLike, title: str | None = None, dashes: str = "5 4") -> None:
        self._shape("polyline", x, y, title, fill="none", stroke=GREY, stroke_dasharray=dashes)

    def upright(self, x: float, title: str | None = None, dashes: str = "5 4") -> None:
        self.guide([x, x], [self.y.start, self.y.end], title, dashes)

    def band(self, x: Any, low: Any, high: Any, colour: str) -> None:
        self._shape("polygon", [*x, *x[::-1]], [*low, *high[::-1]], None, fill=colour, fill_opacity=0.16)

    def box(self, x: ArrayLike, y: ArrayLike, colour: str, opacity: float) -> None:
        """Between two values of x, and two of y."""
        (left, right), (top, bottom) = sorted(self.across(x).tolist()), sorted(self.down(y).tolist())
        sides = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        self._marks.append(tag("rect", fill=colour, fill_opacity=round(opacity, 2), **sides))

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, title: str | None = None) -> None:
        circles = [tag("circle", cx=a, cy=b, r=3.4) for a, b in self._points(x, y)]
        self._marks.append(tag("g", title and tag("title", title), circles, fill=colour))

    def text(self, content: Content, x: float, y: float, anchor: str = "middle", **style: Any) -> None:
        self._labels.append(tag("text", content, x=x, y=y, dy="0.35em", text_anchor=anchor, **style))

    def x_axis(self, title: str, ticks: Iterable[float] | None = None) -> None:
        for tick, label in (self.x.ticks() if ticks is None else {t: _label(t) for t in ticks}).items():
            x = float(self.across(tick))
            self._marks.insert(0, tag("line", x1=x, x2=x, y1=self.top, y2=self.bottom, class_="grid"))
            self.text(label, x, self.bottom + 12, class_="x")
        self.text(shortened(title, 60), (self.left + self.right) / 2, self.bottom + 31, class_="title")

    def y_axis(self, title: str) -> None:
        """Before any mark, since long labels move the frame."""
        ticks = self.y.ticks()
        self.left = max(self.left, 28 + 6.6 * max(map(len, ticks.values()), default=0))
        for tick, label in ticks.items():
            y = float(self.down(tick))
            self._marks.append(tag("line", x1=self.left, x2=self.right, y1=y, y2=y, class_="grid"))
            self.text(label, self.left - 6, y, "end", class_="y")
        self.text(
            shortened(title, 42), -(self.top + self.bottom) / 2, 9, transform="rotate(-90)", class_="title"
        )

    def top_axis(self, title: str, places: Sequence[float], labels: Sequence[str]) -> None:
        self.above = 32
        for x, label in zip(self.across(places).tolist(), labels, strict=True):
            self._labels.append(tag("line", x1=x, x2=x, y1=self.top - 3, y2=self.top, stroke=GREY))
            self.text(label, x, self.top - 11, class_="top")
        self.text(title, (self.left + self.right) / 2, self.top - 29, class_="title")

    def svg(self, description: str) -> Markup:
        box = {
            "x": self.left,
            "y": self.top,
            "width": self.right - self.left,
            "height": self.bottom - self.top,
        }
        # An inner picture cuts the marks off at the frame, and needs no id that two on a page could share.
        inner = tag("svg", self._marks, viewBox=" ".join(f"{side:.5g}" for side in box.values()), **box)
        whole = f"0 {-self.above:g} {self.width:g} {self.above + self.bottom + self.below:g}"
        frame = tag("rect", fill="none", stroke=PALE, **box)
        return tag("svg", inner, frame, self._labels, viewBox=whole, role="img", aria_label=description)


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Of names and their colours."""

    def swatch(colour: str) -> Markup:
        return tag("svg", tag("rect", y=3, width=14, height=4, rx=1, fill=colour), viewBox="0 0 14 10")

    return tag("div", (tag("span", swatch(colour), name) for name, colour in entries), class_="legend")


def figure(name: str, title: str, axes: Axes, caption: Content, key: Content = None) -> Markup:
    """`name` is its class. One that is wider than a column takes both."""
    kind = name + " wide" * (axes.width > 500)
    return tag(
        "figure", axes.svg(title), key, tag("figcaption", tag("b", f"{title}. "), caption), class_=kind
    )
