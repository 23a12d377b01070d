"""The scope's page in headless Chromium, against ``hybd run --scope``."""

import json
import re
import shutil
import signal

import pytest
from kits import needs_libiio
from waiting import until

from hybd.hw.kit import Beacon, EmulatedPhaser
from hybd.system import free_addresses

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
expect = playwright.expect
expect.set_options(timeout=60_000)  # which only ends a test that would hang

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
HELD = ("downlink", "--set=run.frames=0", "--set=channel.coherence_frames=0")
MARKUP = "<img src=x onerror=alert(1)>"
OWN_BLOCK = """
from hybd.runtime import function_block

@function_block(name="gain")
def gain(x, factor: float = 1.0, mute: bool = False):
    if factor < 0:
        raise ValueError("a <b>negative</b> factor")
    return x * (0 if mute else factor)
"""
OWN_GRAPH = f"""
description = "{MARKUP}"
connections = ["source -> pace -> {MARKUP}", "{MARKUP} -> __proto__"]

[blocks]
source = {{ type = "array_source", data = [[1, 10], [-1, 10]], repeat = true }}
pace = {{ type = "throttle", rate = 1000 }}
"{MARKUP}" = {{ type = "gain" }}
__proto__ = {{ type = "null_sink" }}
"""
# The share of a canvas's pixels that are painted on.
COVERAGE = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, index) => index % 4 == 3 && value).length / (data.length / 4);
}"""
# From now on, keep the height of each text on the sum rate's chart, and of its curves' top.
HEIGHTS = """() => {
    const context = document.getElementById("sum-chart").getContext("2d");
    const watch = (name, note) => {
        const paint = context[name].bind(context);
        context[name] = (...values) => (note(...values), paint(...values));
    };
    watch("reset", () => (window.heights = {curve: Infinity}));
    watch("fillText", (words, x, y) => (heights[words] = y));
    watch("lineTo", (x, y) => (heights.curve = Math.min(heights.curve, y)));
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser):
    """A page that must raise no error, break no policy, and ask nothing of any other server."""
    page = browser.new_page(viewport={"width": 1400, "height": 2600})
    faults, requests = [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    # The browser logs each refusal, and each request that the end of the run cuts short.
    assert not [fault for fault in faults if "Failed to load resource" not in str(fault)]
    assert all(url.startswith(requests[0]) for url in requests)


def watch(hybd, page, *arguments):
    run = hybd.start("run", *arguments, "--scope")
    label, _, address = run.stderr.readline().partition(" ")
    assert label == "scope:", address
    page.goto(address)
    expect(page.get_by_role("status")).to_have_text("Running")
    return run


def number(page, selector):
    figure = page.locator(selector).first
    expect(figure).to_have_text(re.compile(r"\d"))
    return float(figure.inner_text())


def control(page, label):
    return page.get_by_role("group", name=label, exact=True)


def enter(page, label, value):
    field = control(page, label).get_by_role("spinbutton")
    field.fill(value)
    field.press("Enter")
    return field


def assert_all_drawn(page, canvases):
    shown = page.locator("canvas:visible")
    expect(shown).to_have_count(canvases)
    until(lambda: min(shown.evaluate_all(f"all => all.map({COVERAGE})")) > 0.025)


def test_one_phase_bit_makes_the_rate_fall(hybd, page):
    run = watch(hybd, page, *HELD, "--json")
    four_bits = number(page, "#measured")
    assert four_bits == pytest.approx(number(page, "#formula"), rel=0.02)
    assert_all_drawn(page, 3 + 8 + 5)

    page.evaluate(HEIGHTS)
    control(page, "Phase bits").get_by_label("1").check()
    until(lambda: number(page, "#measured") < 0.75 * four_bits)
    expect(page.locator("#codes-note")).to_contain_text("1-bit")
    expect(page.locator("#title")).to_contain_text("1-bit phases")
    until(lambda: page.evaluate("window.heights?.['Phase bits 1']"))
    heights = page.evaluate("heights")
    assert heights["Phase bits 1"] + 6 < heights["curve"] < heights["0"]

    page.get_by_role("button", name="Stop").click()
    result = json.loads(run.communicate()[0])
    assert run.returncode == 0
    expect(page.get_by_role("status")).to_have_text("Stopped")
    assert number(page, "#measured") == pytest.approx(result["sum_rate_measured"], abs=0.051)
    expect(control(page, "Scheme").get_by_label("hybd")).to_be_disabled()


def test_controls_wait_for_their_values(hybd, page):
    held = []
    page.route("**/state?*", lambda route: held.append(route), times=1)
    page.goto(hybd.start("run", *HELD, "--scope").stderr.readline().split()[-1])
    slider = page.get_by_role("slider", name="User 0")
    expect(slider).to_be_disabled()
    until(lambda: page.title() and held)  # playwright runs the route only during a call
    held[0].continue_()
    expect(slider).to_be_enabled()
    expect(slider).to_have_value("1")


def test_weights_scheme_and_snr_reach_a_link_in_other_processes(hybd, page):
    sizes = ("--set=link.users=2", "--set=link.bs_antennas=[4,8]", "--set=run.placement=processes")
    run = watch(hybd, page, *HELD, *sizes)
    page.get_by_role("slider", name="User 0").fill("0")
    until(lambda: number(page, ".user .value") == 0)
    page.get_by_role("slider", name="User 1").fill("0")
    expect(control(page, "User weights").get_by_role("alert")).to_contain_text("not all 0")
    expect(page.get_by_role("slider", name="User 1")).to_have_value("1")

    control(page, "Scheme").get_by_label("optimized").check()
    enter(page, "SNR", "-12.5")
    expect(page.locator("#title")).to_contain_text(re.compile("optimized.*SNR -12.5 dB"))
    page.get_by_text("Every block").click()
    expect(page.get_by_role("row", name="precoder")).to_contain_text("worker")
    run.send_signal(signal.SIGINT)
    expect(page.get_by_role("status")).to_have_text("Stopped")
    assert run.wait() == 130


@pytest.mark.parametrize(
    ("arguments", "canvases"),
    [
        ([*HELD, "--set=link.users=1", "--set=link.scheme=bd"], 3 + 1 + 4),
        ([*HELD, "--set=link.users=32", "--set=run.fuse=true", "--set=link.snr_db=9"], 3 + 32 + 5),
        (["testbed", "--set=run.frames=0", "--set=link.users=4"], 3 + 4 + 5),
    ],
)
def test_other_links_are_drawn_in_light_and_dark_and_fit_a_phone(hybd, page, arguments, canvases):
    run = watch(hybd, page, *arguments)
    assert number(page, "#measured") > 5
    assert_all_drawn(page, canvases)
    run.kill()
    expect(page.get_by_role("status")).to_have_text("No contact")

    def picture():
        return page.locator("#bs-beams").evaluate("canvas => canvas.toDataURL()")

    light = picture()
    page.emulate_media(color_scheme="dark")
    until(lambda: picture() != light)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.locator("html").evaluate("root => root.scrollWidth") == 360


def test_a_graph_without_a_link_shows_its_streams_parameters_and_failure(hybd, page, tmp_path):
    (tmp_path / "own.py").write_text(OWN_BLOCK)
    (tmp_path / "own.toml").write_text(OWN_GRAPH)
    run = watch(hybd, page, "own.toml", "--import", "own.py")
    note = page.locator("#probe-note")
    expect(page.get_by_label("Output")).to_have_value(f"{MARKUP}.out")
    expect(note).to_contain_text("mean power 0.0 dB")
    page.get_by_label("Column").fill("1")
    expect(note).to_contain_text("mean power 20.0 dB")
    enter(page, f"{MARKUP}.factor", "10")
    expect(note).to_contain_text("mean power 40.0 dB")
    control(page, f"{MARKUP}.mute").get_by_label("true").check()
    expect(note).to_contain_text("all zero")
    page.locator("#diagram .stream").first.click()
    expect(page.get_by_label("Output")).to_have_value("source.out")
    expect(note).to_contain_text("mean power 0.0 dB")

    expect(page.locator("#spectrum-note")).to_contain_text("peak 0.0 dB near −0.5 cycles a sample")

    refused = enter(page, "pace.rate", "-1")
    expect(control(page, "pace.rate").get_by_role("alert")).to_contain_text("greater than 0")
    expect(refused).to_have_value("1000")

    enter(page, f"{MARKUP}.factor", "-1")
    expect(page.get_by_role("status")).to_have_text("Failed")
    reason = f"block '{MARKUP}' failed: ValueError: a <b>negative</b> factor"
    expect(page.locator("#notice")).to_have_text(f"The run failed: {reason}")
    expect(page.locator("#title")).to_have_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)
    assert run.wait() == 1


def test_a_node_that_takes_no_changes_shows_the_whole_link(hybd, page):
    places = zip(["bs", "air", "ms"], free_addresses(3), strict=True)
    shared = ["three-nodes", "--set=run.frames=0"]
    shared += [f"--set=nodes.{name}.address={address}" for name, address in places]
    others = [hybd.start("run", *shared, "--node", name) for name in ("bs", "air")]
    watch(hybd, page, *shared, "--node", "ms")
    expect(page.locator("#controls")).to_contain_text("Only the first node, bs, takes changes")
    assert_all_drawn(page, 3 + 4 + 5)
    page.get_by_role("button", name="Stop").click()
    assert [node.wait() for node in others] == [0, 0]


def test_a_coded_link_shows_goodput_bler_and_mcs(hybd, page):
    run = watch(hybd, page, *HELD, "--set=coding.mcs=5", "--json")
    assert (number(page, "#mcs"), number(page, "#bler")) == (5, 0)
    expect(page.locator("#ber")).to_be_hidden()
    until(lambda: page.locator("#goodput-chart").evaluate(COVERAGE) > 0.005)
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("status")).to_have_text("Stopped")
    goodput = json.loads(run.communicate()[0])["goodput"]
    assert number(page, "#goodput") == pytest.approx(goodput, abs=0.051)


@needs_libiio
def test_an_array_on_the_air_shows_where_its_beacon_is(hybd, page):
    with EmulatedPhaser(Beacon(-25, snr_db=40)) as kit:
        keys = (f"hardware.address={kit.uri}", "run.frames=0")
        run = watch(hybd, page, "phaser", *(f"--set={key}" for key in keys))
        expect(page.locator("#arrival")).to_have_text("−25.0°")
        until(lambda: page.locator("#pattern").evaluate(COVERAGE))
        expect(page.locator("#ber")).to_have_text("0")
        page.get_by_role("button", name="Stop").click()
        assert run.wait() == 0


def test_a_wideband_link_shows_its_band(hybd, page):
    sizes = ("--set=link.users=3", "--set=link.bs_antennas=32", "--set=ofdm.oversampling=3")
    run = watch(hybd, page, "wideband", "--set=run.frames=0", *sizes)
    expect(page.locator("#band-note")).to_have_text(re.compile(r"PAPR 8\.\d dB, ACLR 3\d\.\d dB"))
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("status")).to_have_text("Stopped")
    for name in ("#band-sinr", "#band-spectrum"):
        assert page.locator(name).evaluate(COVERAGE) > 0.02
    assert run.wait() == 0
