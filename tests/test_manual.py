import re
import threading
from pathlib import Path

import pytest

from opmd.client import FrameSender
from tests.service import messages
from tests.service.running import RunningDaemon

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_python_examples_print_what_the_page_says(capsys):
    page, names = ROOT / "docs/python.md", {}
    for code, output in zip(blocks(page, "python"), blocks(page, "text"), strict=True):
        exec(code, names)
        assert capsys.readouterr().out == output


def test_the_readme_subscriber_prints_the_move(tmp_path):
    (code,), done = blocks(ROOT / "README.md", "python"), threading.Event()

    def leave(line):
        raise SystemExit(line)

    def expose():
        with FrameSender("main", daemon.endpoints["frames"]) as sender:
            while not done.wait(0.1):
                sender.send_image(messages.image().pixels, ra_deg=83.9, dec_deg=-5.3)

    with RunningDaemon(tmp_path) as daemon:
        camera, names = threading.Thread(target=expose), {"print": leave}
        camera.start()
        code = code.replace("tcp://127.0.0.1:5571", daemon.endpoints["offsets"])
        try:
            with pytest.raises(
                SystemExit, match=r"move -?\+?\d+\.\d arcsec east and \+3[56]\d\.\d north"
            ):
                exec(code.replace("while True", "results.rcvtimeo = 30_000\nwhile True"), names)
        finally:
            done.set()
            camera.join()
            names["results"].close()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
