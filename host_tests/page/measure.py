"""What the page costs under load: PYTHONPATH=host_tests python -m page.measure"""

import threading
import time

from page.browser import chromium
from page.running import Running
from ports.served import GET_NAME, Peer

REGISTERS = [
    {"class": "register", "obis": f"1-0:{130 + i // 100}.8.{i % 100}.255", "value": i}
    for i in range(500)
]


class Watched:
    """A tab, with the CPU time of its main thread and the size of its heap."""

    def __init__(self, browser, running):
        self.page = browser.new_page(viewport={"width": 1366, "height": 768})
        self._tools = self.page.context.new_cdp_session(self.page)
        self._tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        self.page.goto(running.url)
        self.page.wait_for_selector("#view tbody")
        print(f"  to open: {1000 * self._metric('TaskDuration'):.0f} ms")

    def _metric(self, name):
        metrics = self._tools.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == name)

    def watch(self, seconds):
        before = self._metric("TaskDuration")
        self.page.wait_for_timeout(1000 * seconds)
        share = (self._metric("TaskDuration") - before) / seconds
        self._tools.send("HeapProfiler.collectGarbage")
        heap = self._metric("JSHeapUsedSize") / 1e6
        print(f"  while open: {share:.1%} of a core, then {heap:.1f} MB of heap")

    def filter(self, pane, text):
        script = """(box, text) => {
            box.value = text;
            box.dispatchEvent(new Event("input"));
            return document.body.offsetHeight;
        }"""
        box = self.page.query_selector(f"{pane} [type=search]")
        before = self._metric("TaskDuration")
        box.evaluate(script, text)
        print(f"  to filter: {1000 * (self._metric('TaskDuration') - before):.0f} ms")


def flood(port, seconds):
    end = time.monotonic() + seconds
    with Peer(port) as peer:
        peer.associate()
        while time.monotonic() < end:
            peer.ask(GET_NAME)


def main():
    many = {"logical_devices": [{"default_objects": True, "objects": REGISTERS}]}
    with chromium() as browser:
        for title, count, settings, search in (
            ("1,000 meters", 1000, None, "BC64"),
            ("500 more objects", 1, many, "1-0:133"),
        ):
            print(title)
            with Running("serve", "--tcp", 0, "--count", count, settings=settings) as running:
                tab = Watched(browser, running)
                tab.watch(15)
                tab.filter("#view", search)
                tab.page.close()

        print("a minute of GETs")
        with Running("serve", "--tcp", 0) as running:
            tab = Watched(browser, running)
            client = threading.Thread(target=flood, args=(running.ports("tcp")[0], 60))
            client.start()
            for _ in range(3):
                tab.watch(20)
            client.join()
            tab.filter("#trace", "response")
            lines = running.api("GET", "meters/1/trace?last=0")["next"]
            missed = tab.page.text_content("footer .muted") or "none missed"
            print(f"  {lines:,} lines, {missed}")


if __name__ == "__main__":
    main()
