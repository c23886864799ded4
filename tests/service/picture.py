"""Remake the manual's picture of the page: python -m tests.service.picture"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.service.browser import Visitor, cluster_and_browser

PICTURE = Path(__file__).parents[2] / "docs" / "page.png"
WIDTH, HEIGHT = 560, 680


def main():
    with TemporaryDirectory() as folder, cluster_and_browser(folder) as site:
        visitor = Visitor(*site, viewport={"width": WIDTH, "height": HEIGHT})
        visitor.new_job("Staff my day")
        visitor.field("Shrinkage").fill("20")
        visitor.page.evaluate("scrollTo(0, 0)")
        form = visitor.page.screenshot()
        visitor.run()
        answer = visitor.page.screenshot()

    both = Image.new("RGB", (2 * WIDTH + 2, HEIGHT), "silver")
    for left, shot in ((0, form), (WIDTH + 2, answer)):
        both.paste(Image.open(io.BytesIO(shot)), (left, 0))
    both.quantize(256, Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
