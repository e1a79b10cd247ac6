import gzip
import json
import subprocess
import sys

import pytest

from streamer.errors import InputError
from tests.report.results import lines, report, run, simulated
from tests.servers import streamer

MANY = ("A", "B", "[red]x[/red]", "\x1b[2J")


@pytest.fixture
def results():
    return lines(simulated(130)[0])


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lambda data: data.decode().replace("\n", "\r\n").encode("utf-16")],
)
def test_a_file_gives_what_a_pipe_gives(tmp_path, results, pack):
    (tmp_path / "results.jsonl").write_bytes(pack(results))
    assert run(tmp_path / "results.jsonl", "--json").stdout == run("--json", stdin=results).stdout


def test_the_terminal_opens_with_the_advice_and_its_config(results):
    text, result = run(stdin=results).stdout, report(simulated(130)[0])
    assert text.index("Forecast with") < text.index(result["config"]) < text.index("DMW t")
    assert f"{result['prescaled_variance']['proxy']:.3f}" in text


def test_many_symbols_get_a_line_each_and_stay_text():
    results = lines(simulated(3, MANY)[0])
    text = run(stdin=results).stdout
    assert "[red]x[/red]" in text
    assert "\\x1b[2J" in text
    assert "--symbol" in text
    printed = run("--json", stdin=results).stdout.splitlines()
    assert [json.loads(line)["symbol"] for line in printed] == sorted(MANY)
    assert run("--json", "--symbol", "B", stdin=results).stdout.splitlines() == printed[2:3]


def test_a_broken_line_is_named_and_the_rest_is_used(results):
    result = run("--json", stdin=results + b'{"kind": "daily", "sym')
    assert "stdin, line 261" in result.stderr
    assert json.loads(result.stdout)["sessions"] == 130


def test_the_loss_is_the_one_asked_for():
    messages, _ = simulated(130)
    by_name, by_number = (report(messages, "--loss", loss) for loss in ("mse", "0"))
    assert by_name == by_number
    assert by_name["forecasts"][0]["models"]["ewma"]["loss"] < 1e-6
    assert report(messages)["forecasts"][0]["models"]["ewma"]["loss"] > 0.01


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--loss", "mae"], "MAE misranks"),
        (["--symbol", "sim1"], "Did you mean 'SIM_1'"),
        (["--components", "rv_5mins"], "Did you mean 'rv_5min'"),
        (["--components", "jump_z_5min"], "does not measure volatility"),
        (["--out", "report.pdf"], "in .html"),
        (["--out", "no/such/folder/report.html"], "Cannot write"),
        (["absent.jsonl"], "Cannot read absent.jsonl"),
        (["-", "--redis", "redis://127.0.0.1:1"], "not both"),
    ],
)
def test_a_bad_flag_is_explained(words, message):
    with pytest.raises(InputError, match=message):
        run(*words, stdin=lines(simulated(1)[0]))


@pytest.mark.parametrize(
    ("words", "stdin", "message"),
    [
        ([], b"", "Name the results"),
        (["-"], b"", "no daily messages"),
        ([], b"time,price\n2024-03-11 10:00,100\n", "streamer replay FILE --json"),
        ([], gzip.compress(b"\n" * 100, mtime=0)[:-9], "Cannot read stdin"),
    ],
)
def test_input_that_is_not_results_is_explained(words, stdin, message):
    with pytest.raises(InputError, match=message):
        run(*words, stdin=stdin)


def test_without_the_extra_the_figures_remain_and_the_tests_name_it(tmp_path, results):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['arch', 'statsmodels', 'matplotlib', "
        "'jinja2'])); from streamer.cli import main; main()"
    )

    def bare(*flags):
        words = [sys.executable, "-c", script, "report", *flags]
        return subprocess.run(words, input=results, capture_output=True)

    light, full = json.loads(bare("--json").stdout), report(simulated(130)[0])
    assert light["prescaled_variance"] == pytest.approx(full["prescaled_variance"])
    assert light["weights"] == pytest.approx(full["weights"])
    assert ".[report]" in light["findings"]["model"]["text"]
    page = bare("--out", tmp_path / "report.html")
    assert page.returncode == 2
    assert b".[report]" in page.stderr


def test_a_stored_history_gives_the_report_that_its_replay_gives(tmp_path, store):
    streamer("simulate", "--days", 40, "--ticks", 500, "--out", tmp_path / "ticks.csv")
    printed = streamer("replay", tmp_path / "ticks.csv", "--json", "--redis", store.url).stdout
    stored = run("--redis", store.url, "--json").stdout
    assert stored == run("--json", stdin=printed.encode()).stdout
    assert json.loads(stored)["findings"]["model"]["choice"]
