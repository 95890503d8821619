"""Makes the README's picture: runs the demo, cuts a link, and paints the dashboard's frame.

python scripts/picture.py [--size 110x32] [--out docs/images/dashboard.png]
"""

import argparse
import time
from contextlib import closing
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from rich.color import Color
from rich.style import Style

from fusion_center.network.subscription import Subscription
from hushlink.dashboard.boxes import Line
from hushlink.dashboard.screen import Action, Screen
from hushlink.dashboard.watch import Watch
from hushlink.demo.processes import FIRST_TRACK, Processes

# Error and ANEES are averages over the last 1,000 steps, so the run is that long.
SOUND, CUT = 100.0, 3.0  # seconds before the link is cut, and after
WIDTH, HEIGHT, MARGIN = 16, 32, 24  # pixels: of a cell, and around the window
PAPER, INK = (16, 18, 24), (226, 228, 232)
FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
BRAILLE = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)]  # each bit's place
BLOCKS = {"▀": (0, 0.5), "▄": (0.5, 1), "█": (0, 1)}

Rgb = tuple[int, int, int]


def frame_of_a_run(columns: int, rows: int) -> list[Line]:
    with Processes() as processes, closing(Subscription([processes.publishes_on])) as subscription:
        watch = Watch(subscription, FIRST_TRACK)
        screen = Screen(watch, Action("c", processes.hint, processes.toggle), tinted=True)
        processes.start_the_rest()
        for seconds, key in ((SOUND, "c"), (CUT, "")):
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                time.sleep(0.1)
                processes.check()
                watch.update(time.monotonic())
            screen.press(key)
        return screen.frame(columns, rows, time.monotonic())


def paint(frame: list[Line], columns: int) -> Image.Image:
    size = (columns * WIDTH + 2 * MARGIN, len(frame) * HEIGHT + 2 * MARGIN)
    image = Image.new("RGB", size, PAPER)
    pen = ImageDraw.Draw(image)
    fonts = [ImageFont.truetype(FONTS / f"DejaVuSansMono{w}.ttf", 26.5) for w in ("", "-Bold")]
    for row, line in enumerate(frame):
        cells = [(c, segment.style or Style()) for segment in line for c in segment.text]
        for column, (character, style) in enumerate(cells):
            x, y = MARGIN + column * WIDTH, MARGIN + row * HEIGHT
            ink, paper = _rgb(style.color, INK), _rgb(style.bgcolor, PAPER)
            if style.reverse:
                ink, paper = paper, ink
            pen.rectangle((x, y, x + WIDTH - 1, y + HEIGHT - 1), paper)
            _glyph(pen, x, y, character, ink, fonts[bool(style.bold)])
    return image


def _glyph(
    pen: ImageDraw.ImageDraw, x: int, y: int, character: str, ink: Rgb, font: ImageFont.FreeTypeFont
) -> None:
    """Braille and blocks are drawn as terminals draw them, to fill the cell."""
    if "⠀" <= character <= "⣿":
        for bit, (across, down) in enumerate(BRAILLE):
            if ord(character) >> bit & 1:
                centre = (x + (across + 0.5) * WIDTH / 2, y + (down + 0.5) * HEIGHT / 4)
                pen.circle(centre, 3, ink)
    elif character in BLOCKS:
        top, bottom = BLOCKS[character]
        pen.rectangle((x, y + top * HEIGHT, x + WIDTH - 1, y + bottom * HEIGHT - 1), ink)
    else:
        pen.text((x, y), character, ink, font)


def _rgb(color: Color | None, default: Rgb) -> Rgb:
    return default if color is None else tuple(color.get_truecolor())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", default="110x32", help="columns x rows")
    default = Path(__file__).parents[1] / "docs" / "images" / "dashboard.png"
    parser.add_argument("--out", type=Path, default=default)
    arguments = parser.parse_args()
    columns, rows = map(int, arguments.size.split("x"))
    image = paint(frame_of_a_run(columns, rows), columns)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        arguments.out, optimize=True
    )
    print(arguments.out)


if __name__ == "__main__":
    main()
