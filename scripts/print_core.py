"""Bind the core chapters of the built site into one book, and print it as core.pdf.

Chromium lays the book out twice, since the first printing finds the page of each chapter.
"""

import json
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright
from pypdf import PdfReader

ROOT = Path(__file__).parents[1].resolve()
SITE = ROOT / "_build" / "html"
sys.path.insert(0, str(ROOT / "nbs" / "_ext"))
from core_course import CORE  # noqa: E402

BACK = [f"nbs/reference/{name}" for name in ("notation", "glossary", "bibliography")]
FOOT = '<p style="font: 9pt sans-serif; margin: auto"><span class="pageNumber"></span></p>'


def main() -> None:
    target, pages = SITE / "core.pdf", ["nbs/index", *CORE, *BACK]
    sources = {
        (path := SITE / f"{name}.html").as_uri(): path.read_text("utf-8") for name in pages
    }
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.emulate_media(media="print", color_scheme="light")
        page.set_viewport_size({"width": 640, "height": 900})  # the width of the printed text
        page.goto((SITE / f"{CORE[-1]}.html").as_uri())  # for its styles and its scripts
        page.add_style_tag(path=Path(__file__).with_name("print_core.css"))
        page.add_script_tag(path=Path(__file__).with_name("print_core.js"))
        page.evaluate(f"bind({json.dumps(sources)})")
        for _ in range(2):
            page.pdf(
                path=target,
                prefer_css_page_size=True,
                print_background=True,
                display_header_footer=True,
                header_template="<p></p>",
                footer_template=FOOT,
                tagged=True,
                outline=True,
            )
            book = PdfReader(target)
            numbers = {
                name.lstrip("/"): (book.get_destination_page_number(place) or 0) + 1
                for name, place in book.named_destinations.items()
            }
            page.evaluate("numberContents", numbers)
    print(f"Wrote {target.relative_to(ROOT)}, which has {len(book.pages)} pages.")


if __name__ == "__main__":
    main()
