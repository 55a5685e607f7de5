"""The page in Chromium against `serve` and `network`. Outside clients see what it changes."""

import itertools
import re
import socket
from datetime import datetime, timedelta

import pytest

from clients.outside import CLOCK, ENERGY, MESSAGE, PROFILE, Gurux, Level, Pydlms
from page.browser import expect
from page.running import Running
from ports.served import GET_NAME, PATIENCE, Peer

EVENT_LOG, VOLTAGE = "0.0.99.98.0.255", "1.0.32.7.0.255"
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>&amp;"
TOKEN = "a+token/of=twenty.chars"


def show(page, running, view):
    """Returns once the meter is being traced."""
    with page.expect_request(re.compile("/trace")):
        page.goto(f"{running.url}#view={view}")


def press(scope, name):
    scope.get_by_role("button", name=name).first.click()


def row(page, text):
    return page.locator("#view tbody", has_text=text)


def edit(page, obis, attribute="value"):
    press(page, obis)
    press(row(page, obis), f"Edit {attribute}")
    return row(page, obis).get_by_label(f"New {attribute}")


def fact(page, label):
    return page.locator(f"[data-fact='{label}'] dd")


def read(running, code, class_id, attribute=2, number=1):
    with running.session(number=number) as outside:
        return outside.client.get(code, class_id, attribute).to_python()


def meter_with(*objects):
    return {"logical_devices": [{"default_objects": True, "objects": list(objects)}]}


def test_an_edit_outlasts_refreshes_and_a_refusal_and_then_reaches_a_client(page, meter):
    show(page, meter, "objects")
    box = edit(page, "1-0:1.8.2.255")
    box.fill("-5")
    meter.api("PUT", "meters/1/objects/1-0:1.8.2.255/2", {"value": 777})
    expect(row(page, "1-0:1.8.2.255").locator(".attribute").first).to_contain_text("777 Wh")
    expect(box).to_be_focused()
    expect(box).to_have_value("-5")

    with page.expect_response(lambda response: response.status == 400) as refusal:
        box.press("Enter")
    expect(page.locator("#view .refusal")).to_have_text(refusal.value.json()["error"])
    assert read(meter, "1.0.1.8.2.255", 3) == 777

    box.fill("123456")
    box.press("Enter")
    expect(row(page, "1-0:1.8.2.255").locator(".value")).to_have_text("123456 Wh")
    assert read(meter, "1.0.1.8.2.255", 3) == 123456


def test_a_decimal_needs_its_unit(page, meter):
    show(page, meter, "objects")
    box = edit(page, "1-0:32.7.0.255")
    box.fill("240.0")
    box.press("Enter")
    expect(page.locator("#view .refusal")).to_contain_text("add the unit V")
    box.fill("240.0 V")
    box.press("Enter")
    expect(row(page, "1-0:32.7.0.255").locator(".value")).to_have_text("240.0 V")
    assert read(meter, "1.0.32.7.0.255", 3) == 2400


def test_the_keyboard_alone_sets_a_value(page, meter):
    show(page, meter, "objects")
    expect(row(page, "0-0:96.13.0.255")).to_be_visible()
    page.keyboard.type("/0-0: data")
    for key in "Tab", "ArrowDown", "Enter":
        page.keyboard.press(key)
    opener = page.get_by_role("button", name="Edit value")
    expect(opener).to_be_visible()
    for typed, last in ("never mind", "Escape"), ("Pay / 12", "Enter"):
        if last == "Escape":
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.keyboard.type(typed)
        page.keyboard.press(last)
        expect(opener).to_be_focused()
    assert read(meter, MESSAGE, 1) == b"Pay / 12"


def test_every_notation_is_sent_exactly(page):
    cases = {
        "0-0:128.0.0.255": ({"long64-unsigned": 1}, "18446744073709551615", 2**64 - 1),
        "0-0:128.0.1.255": ({"octet-string": "00FF"}, "0102", b"\x01\x02"),
        "0-0:128.0.2.255": ({"visible-string": "a"}, '007 "x"', '007 "x"'),
        "0-0:128.0.3.255": ({"structure": [{"long": 1}, True]}, "[-2, false]", [-2, False]),
    }
    objects = [{"class": "data", "obis": obis, "value": case[0]} for obis, case in cases.items()]
    with Running("serve", "--tcp", 0, settings=meter_with(*objects)) as running:
        show(page, running, "objects")
        for obis, (_, typed, value) in cases.items():
            box = edit(page, obis)
            box.fill(typed)
            box.press("Enter")
            expect(box).to_have_count(0)
            assert read(running, re.sub("[-:]", ".", obis), 1) == value


def test_what_a_client_writes_stays_text(page, meter):
    show(page, meter, "objects")
    with meter.session("gmac", client=Gurux) as outside:
        outside.know(1, MESSAGE, 0)
        outside.write_message(MARKUP.encode())
    expect(row(page, "0-0:96.13.0.255").locator(".value")).to_contain_text(MARKUP)
    expect(edit(page, "0-0:96.13.0.255")).to_have_value(MARKUP)
    page.locator("summary.record", has_text="Ciphered SET client").click()
    expect(page.locator(".tree").last).to_contain_text(MARKUP)

    page.get_by_role("link", name="Actions").click()
    page.get_by_label("Code or name").fill("<b>no</b>")
    press(page, "Raise event")
    expect(page.locator("#view .refusal")).to_contain_text("<b>no</b>")
    assert page.locator("main img, main b").count() == 0


def test_a_message_opens_into_its_fields_without_the_password(page, meter):
    show(page, meter, "objects")
    with meter.session() as outside:
        volts = outside.client.get(VOLTAGE, 3, 2).to_python()
    page.get_by_label("Lines").select_option("Messages")
    page.get_by_label("Filter the trace").fill("aarq")
    expect(page.locator(".record")).to_have_count(1)
    page.locator(".record").click()
    password = page.locator(".field", has_text="calling-authentication-value")
    expect(password.locator(".bytes")).to_have_text("AC 0A 80 08" + " XX" * 8)

    page.get_by_label("Filter the trace").fill("get response")
    page.locator(".record").click()
    value = page.locator(".field", has_text="long-unsigned")
    expect(value.locator(".meaning")).to_have_text(re.compile(rf"^{volts:,}|^{volts}"))


def test_a_long_reply_opens_in_portions(page, meter):
    show(page, meter, "objects")
    with meter.session() as outside:
        end = outside.client.get_clock().to_datetime() - timedelta(days=1)
        rows = outside.rows(end - timedelta(hours=6), end)
    page.get_by_label("Filter the trace").fill("get response 0C07")
    expect(page.locator(".record")).to_have_count(2)
    page.locator(".record").last.click()
    structures = page.locator(".field", has_text="structure")
    expect(structures).to_have_count(20)
    press(page, f"{len(rows) - 20} more fields")
    expect(structures).to_have_count(len(rows))


def test_a_secret_can_be_set_but_is_never_shown(page, meter):
    show(page, meter, "objects")
    box = edit(page, "0-0:40.0.2.255", "secret")
    expect(box).to_have_value("")
    box.fill("changed!")
    box.press("Enter")
    expect(box).to_have_count(0)
    with Pydlms("tcp", meter.ports("tcp")[0], Level(32, 1, b"changed!")).session():
        expect(fact(page, "Associations")).to_have_text("1")
    assert "changed!" not in page.content()


def test_a_paused_trace_stands_still_and_then_catches_up(page, meter):
    show(page, meter, "objects")
    press(page, "Pause")
    with meter.session():
        expect(fact(page, "Associations")).to_have_text("1")
    expect(fact(page, "Associations")).to_have_text("0")
    line = page.locator("summary.record", has_text="AARQ")
    expect(line).to_have_count(0)
    press(page, "Resume")
    expect(line).to_have_count(1)
    press(page, "Clear")
    expect(line).to_have_count(0)


def test_a_fault_is_switched_counted_and_cleared(page, meter):
    show(page, meter, "faults")
    fault, switch = row(page, "dlms.error"), page.get_by_role("switch", name="dlms.error")
    press(fault, "Keys")
    fault.get_by_label("object").fill("1-0:1.8.0.255")
    fault.get_by_label("nth").fill("second")
    switch.click()
    expect(fault.locator(".refusal")).to_contain_text("nth")
    expect(switch).not_to_be_checked()
    fault.get_by_label("nth").fill("2")
    switch.click()
    expect(switch).to_be_checked()
    expect(fault.locator(".note")).to_contain_text("nth=2")

    assert read(meter, ENERGY, 3) and read(meter, VOLTAGE, 3)
    with pytest.raises(Exception, match="(?i)other.reason"):
        read(meter, ENERGY, 3)
    assert read(meter, ENERGY, 3)
    expect(fault.locator(".fired")).to_have_text("1 of 3")
    page.get_by_label("Lines").select_option("Drops and faults")
    expect(page.locator(".record", has_text="dlms.error, occasion 2")).to_be_visible()

    page.get_by_role("switch", name="bare_refusal").evaluate("(e) => { e.click(); e.click() }")
    expect(fact(page, "Faults on")).to_have_text("2")
    switch.click()
    expect(switch).not_to_be_checked()
    assert [each["quirk"] for each in meter.api("GET", "meters/1/faults")["faults"]] == [
        "bare_refusal"
    ]
    press(page, "All off")
    expect(fact(page, "Faults on")).to_have_count(0)

    expect(row(page, "mac.drop")).to_have_count(0)
    page.get_by_label("Show unavailable").check()
    expect(row(page, "mac.drop").locator(".note")).not_to_be_empty()


def test_the_effects_name_only_what_exists(page, meter):
    catalogue = meter.api("GET", "faults")
    names = {each["name"] for each in catalogue["faults"] + catalogue["quirks"]}
    show(page, meter, "faults")
    described = page.evaluate("import('./effects.js').then((m) => Object.keys(m.EFFECTS))")
    assert described and set(described) <= names


def test_the_plot_shows_the_rows_that_a_client_reads(page, meter):
    meter.api("POST", "meters/1/clock", {"time": "2031-03-09 00:00:05"})
    meter.api("POST", "meters/1/wait", {"seconds": 2 * 86400})
    with meter.session() as outside:  # The browser's own zone changes to summer time that day.
        rows = outside.rows(datetime(2031, 3, 9, 0, 15), datetime(2031, 3, 11))
    used = [now[1] - before[1] for before, now in itertools.pairwise(rows)]
    assert len(rows) == 192

    show(page, meter, "profiles")
    figure = page.locator("figure")
    expect(figure.locator("figcaption strong")).to_have_text("Wh per 15 min")
    expect(figure.locator("text.x")).to_have_text(["12:00", "10 Mar", "12:00", "11 Mar"])
    ticks = {int(tick.text_content()): tick for tick in figure.locator("text.y").all()}
    zero, top = (float(ticks[value].get_attribute("y")) for value in (0, max(ticks)))
    points = re.findall(r"[\d.]+,([\d.]+)", figure.locator("path.line").get_attribute("d"))
    drawn = [(zero - float(y)) / (zero - top) * max(ticks) for y in points[::2]]
    assert drawn == pytest.approx(used, abs=max(ticks) / 1000)

    figure.get_by_role("img").press("ArrowLeft")
    expect(figure.locator("figcaption")).to_contain_text("2031-03-10 23:45:00")
    expect(figure.locator(".legend strong").first).to_have_text(f"{used[-2]} Wh")
    page.get_by_label("Per period").uncheck()
    expect(figure.locator(".legend strong").first).to_have_text(f"{rows[-1][1]:,} Wh")


def test_events_the_clock_a_push_and_a_reset_reach_clients(page, meter):
    def act(button, label=None, typed=None):
        if label:
            page.locator("form").get_by_label(label, exact=True).fill(typed)
        form = page.locator("form", has=page.get_by_role("button", name=button))
        press(form, button)
        expect(form.locator(".done")).to_be_visible()

    show(page, meter, "actions")
    act("Raise event", "Code or name", "tamper")
    act("Raise event", "Code or name", "47")
    assert [code for _, code in read(meter, EVENT_LOG, 7)[-2:]] == [40, 47]

    act("Set clock", "Time", "2030-05-06 07:00:00")
    act("Advance")
    act("Let pass")
    with meter.session() as outside:
        late = outside.client.get_clock().to_datetime().replace(tzinfo=None) - datetime(
            2030, 5, 6, 7, 30
        )
        assert timedelta(0) <= late < timedelta(minutes=5)
        expect(page.locator("tr", has_text="reader").locator("td").last).to_have_text("1")

    with socket.create_server(("127.0.0.1", 0)) as head_end:
        value = [0, {"text": f"127.0.0.1:{head_end.getsockname()[1]}"}, 0]
        meter.api("PUT", "meters/1/objects/0-0:25.9.0.255/3", {"value": value})
        act("Push")
        head_end.settimeout(PATIENCE)
        with head_end.accept()[0] as call:
            assert b"MMM0000012345678" in call.recv(1000)

    press(page, "Reset meter")  # Its question is answered with no.
    assert 47 in [code for _, code in read(meter, EVENT_LOG, 7)]
    page.once("dialog", lambda question: question.accept())
    act("Reset meter")
    assert 47 not in [code for _, code in read(meter, EVENT_LOG, 7)]


def test_a_fast_trace_stays_short_and_holds_still_for_its_reader(page, meter):
    show(page, meter, "objects")
    lines, follow = page.locator(".record"), page.get_by_label("Follow")
    with Peer(meter.ports("tcp")[0]) as peer:
        peer.associate()
        for _ in range(50):
            peer.ask(GET_NAME)
        expect(lines).to_have_count(100)
        line = page.locator("summary.record").last.element_handle()
        line.hover()
        page.mouse.wheel(0, -30)
        expect(follow).not_to_be_checked()
        # More than the server keeps, so the line is explained from the page's own copy.
        for _ in range(400):
            peer.ask(GET_NAME)
    expect(lines.or_(page.locator(".records .notice"))).to_have_count(1000)
    line.click()
    expect(page.locator(".tree")).to_contain_text("get-re")
    follow.check()
    expect(lines.last).to_contain_text(re.compile("closed|released"))
    expect(lines.last).to_be_in_viewport()
    assert lines.count() <= 100
    press(page, "Earlier lines")
    expect(page.locator(".records > *")).to_have_count(300)


def test_many_meters_are_paged_found_and_told_apart(page):
    with Running("serve", "--tcp", 0, "--count", 160) as running:
        page.goto(running.url)
        expect(page.locator(".range")).to_have_text("1–150 of 160 meters")
        press(page, "Next page")
        expect(page.locator("#view tbody")).to_have_count(10)
        last = running.api("GET", "meters/160")["name"]
        page.get_by_label("Filter meters").fill(last.lower())
        page.locator("#view").get_by_role("link").click()
        expect(fact(page, "Meter")).to_have_text(last)
        box = edit(page, "0-0:96.13.0.255")
        box.fill("last")
        box.press("Enter")
        expect(box).to_have_count(0)
        assert [read(running, MESSAGE, 1, number=n) for n in (1, 160)] == [b"", b"last"]
        expect(page.locator("summary.record", has_text="AARQ")).to_have_count(1)


def test_a_feeder_shows_its_meters_and_their_states(page):
    meters = [
        {"name": "near", "loss": 30},
        {"name": "far", "loss": 30},
        {"name": "cut", "loss": 90},
    ]
    scenario = {"meters": meters, "max_credit": 2}
    with Running("network", "--gateway", 0, settings=scenario) as running:
        page.goto(running.url)
        expect(page.locator("#view")).to_contain_text("2 registered")
        expect(row(page, "cut").locator(".state")).to_contain_text("NEW")
        expect(row(page, "far")).to_contain_text(re.compile("REGISTERED.*002"))
        page.get_by_role("link", name="far").click()
        page.get_by_role("link", name="Actions").click()
        page.get_by_label("Descriptor").fill("0x82")
        press(page, "Raise alarm")
        page.get_by_role("link", name="Meters").click()
        expect(row(page, "far")).to_contain_text("130")
        assert read(running, ENERGY, 3, number=2)
        expect(
            page.locator(".record", has_text=re.compile("mac.*rx.*to 002")).last
        ).to_be_visible()


def test_the_token_and_a_server_that_comes_back(page):
    with Running("serve", "--tcp", 0, token=TOKEN) as first:
        page.goto(first.url)
        token = page.get_by_label("Token")
        token.fill("wröng ☃")
        token.press("Enter")
        expect(page.locator("#login .refusal")).to_contain_text("token")
        page.goto(f"{first.url}#token={TOKEN}")
        box = edit(page, "0-0:96.13.0.255")
        assert "token" not in page.url
        box.fill("still here")
        read(first, CLOCK, 8)
        expect(page.locator("summary.record", has_text="RLRE")).to_have_count(1)

    expect(page.locator("#offline")).to_be_visible()
    box.press("Enter")
    expect(page.locator("#view .refusal")).to_have_text("The server does not answer.")

    with Running("serve", "--tcp", 0, control=first.port, token=TOKEN[::-1]) as second:
        token.fill(TOKEN[::-1])
        token.press("Enter")
        expect(page.locator("#offline")).to_be_hidden()
        expect(page.locator(".records")).to_contain_text("The server has restarted.")
        box.press("Enter")
        expect(box).to_have_count(0)
        assert read(second, MESSAGE, 1) == b"still here"
        expect(page.locator("summary.record", has_text="RLRE")).to_have_count(2)


def test_a_phone_has_every_view_within_its_width(page, meter):
    page.set_viewport_size({"width": 360, "height": 640})
    show(page, meter, "objects")
    read(meter, PROFILE, 7, 3)
    for view, part in {
        "Objects": "td.value",
        "Profiles": "figure svg",
        "Faults": "td.more",
        "Actions": "table",
        "Trace": "summary.record",
    }.items():
        page.get_by_role("link", name=view).click()
        expect(page.locator(part).first).to_be_visible()
        scroller = page.locator(".scroller:visible")
        assert scroller.evaluate("(e) => [e.scrollWidth, document.body.scrollWidth]") == [360, 360]
