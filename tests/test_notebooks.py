"""The example notebooks in a real kernel, at small sizes, and Jupyter's tables and bars."""

import html
import re
from pathlib import Path

import pytest
from kits import needs_libiio

from hybd import flowgraphs
from hybd.flowgraphs.sweeps.rows import Rows

nbformat = pytest.importorskip("nbformat", reason="needs nbclient")
nbclient = pytest.importorskip("nbclient", reason="needs nbclient")
pytest.importorskip("ipykernel", reason="needs ipykernel")

FOLDER = Path(__file__).parents[1] / "examples" / "notebooks"
SIZES = "users, bs_antennas, ms_antennas = 2, 16, 4"
# Every step of work is shown, however quick it is.
EAGER = "import hybd.flowgraphs.notebook as _n; _n.QUIET_SECONDS = _n.REFRESH_SECONDS = 0"


class Client(nbclient.NotebookClient):
    """It keeps what was shown along the way, too."""

    shown: list[str]

    def process_message(self, msg, cell, cell_index):
        self.shown.append(msg["content"].get("data", {}).get("text/html", ""))
        return super().process_message(msg, cell, cell_index)


def execute(notebook, folder):
    client = Client(notebook, resources={"metadata": {"path": str(folder)}})
    client.shown = []
    client.execute()
    return client.shown


def follow(name, folder, parameters, checks, pictures):
    """Run a notebook with other ``parameters``, and then ``checks`` on its variables."""
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    cells, new = notebook.cells, nbformat.v4.new_code_cell
    (place,) = (n for n, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", ()))
    cells.insert(place + 1, new(parameters))
    cells.append(new("\n".join(f"assert {check}" for check in checks)))
    execute(notebook, folder)
    kinds = [kind for cell in cells for o in cell.get("outputs", ()) for kind in o.get("data", ())]
    assert kinds.count("image/png") == pictures
    assert "text/html" in kinds
    return "".join(o.get("text", "") for cell in cells for o in cell.get("outputs", ()))


def test_the_paper(tmp_path):
    checks = [
        "coarse[0]['sum_rate'] < coarse[2]['sum_rate']",
        "abs(result.sum_rate_measured / result.sum_rate - 1) < 0.03",
    ]
    follow("1-the-paper", tmp_path, f"{SIZES}; draws = frames = 3", checks, pictures=5)
    assert (tmp_path / "rates.pdf").read_bytes().startswith(b"%PDF")


def test_your_own_scheme(tmp_path):
    checks = [
        "at_0_db['mrt'] < at_0_db['eigen'] < at_0_db['wmmse']",
        "abs(np.mean(np.abs(many) ** 2) - 1) < 0.05",
    ]
    parameters = f"{SIZES}; draws, snrs_db = 2, [0]"
    assert "careless" in follow("2-your-own-scheme", tmp_path, parameters, checks, pictures=2)


def test_a_coded_wideband_link(tmp_path):
    parameters = (
        "users, bs_antennas, ms_antennas, resource_blocks = 2, [2, 4], 2, 2\n"
        "slots, adc_bits, draws = 12, [3, 10], 2"
    )
    checks = [
        "0 < typical.goodput < typical.sum_rate_measured < ideal.sum_rate_measured",
        "rows[0]['sum_rate_measured'] < rows[1]['sum_rate_measured']",
    ]
    follow("3-coded-wideband", tmp_path, parameters, checks, pictures=2)


@needs_libiio
def test_the_phaser(tmp_path):
    checks = [
        "address.startswith('phaser://127.0.0.1:') and kit.returncode == 0",
        "abs(after.arrival_deg + 35) < 0.5",
        "again.bits == after.bits > 0",
    ]
    follow("4-the-phaser", tmp_path, "beacon_deg, frames, rounds = -35, 2, 1", checks, pictures=2)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_its_links_lead_to_files(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    for cell in notebook.cells:
        assert not cell.get("outputs") and not cell.get("execution_count")
        for link in re.findall(r"\]\(([^)#]+)", cell.source * (cell.cell_type == "markdown")):
            assert (FOLDER / link).is_file(), link


def test_a_sweep_and_a_run_each_show_one_bar_that_then_goes(tmp_path):
    cells = [
        f"{EAGER}\nfrom hybd import flowgraphs\n"
        "link = flowgraphs.load('downlink', {'link.users': 1, 'link.bs_antennas': 16})",
        # Its workers make runs too, and must show nothing of them.
        "_ = flowgraphs.sweep(link, {'link.snr_db': [0, 5]}, ber=True, draws=2, workers=2)",
        "_ = link.set({'run.frames': 50}).run()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    shown = "\n".join(execute(notebook, tmp_path))
    assert re.search(r'<progress value="(\d+)" max="\1"></progress> \1 of \1 batches', shown)
    assert "of 102,400 vectors" in shown
    for cell in notebook.cells[1:]:
        assert [output.data["text/html"] for output in cell.outputs] == [""]


def cells_of(markup):
    rows = re.findall("<tr>(.*?)</tr>", markup)
    return [list(map(html.unescape, re.findall("<t[dh] [^>]*>([^<]*)<", row))) for row in rows]


def test_a_results_table_has_its_numbers():
    keys = {"link.users": 2, "link.bs_antennas": 16, "run.frames": 2}
    result = flowgraphs.load("downlink", keys).run()
    head, _, last, total = cells_of(result._repr_html_())
    column = head.index("rate, measured")
    assert last[column] == f"{result.users[1]['sum_rate_measured']:.2f}"
    assert total[column] == f"{result.sum_rate_measured:.2f}"


def test_a_long_table_shows_its_ends_and_text_stays_text():
    name = "<img src=x> & co"
    numbers = {"sum_rate": 1.5, "sum_rate_low": 1.0, "sum_rate_high": 2.0, "draws": 9}
    rows = Rows({"channel.file": name, "run.seed": seed} | numbers for seed in range(500))
    markup = rows._repr_html_()
    assert "<img" not in markup and "of 500 rows" in markup
    assert cells_of(markup)[-1] == [name, "499", "1.500", "1.000 to 2.000", "9"]
    assert len(cells_of(markup)) == 1 + 50 + 1 + 50
    assert Rows()._repr_html_() is None
