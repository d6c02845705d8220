"""--evaluate-every, report, and the experiments."""

import csv
import html
import json
import os
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from harness import COMMAND, SOURCE, Run, cubimax, learnable_images, refused, run, solve, write_data, write_idx

TRACE_CHARTS = ["phi", "gradient-norm", "eta", "gradient-batch", "hessian-batch"]
TEST_CHARTS = ["evaluated-phi", "robust-accuracy", "accuracy"]
BROWSER = shutil.which("chromium")
# What the browser made of the page: its scripts, images, labels that leave their chart, and elements from names.
PROBE = """<script>addEventListener('load', () => {
  const outside = [...document.querySelectorAll('svg text')].filter(text => {
    const a = text.getBoundingClientRect(), b = text.ownerSVGElement.getBoundingClientRect();
    return a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1 || a.bottom > b.bottom + 1;
  });
  const sizes = new Set([...document.images].map(image => image.naturalWidth + 'x' + image.naturalHeight));
  document.title = [document.scripts.length, document.images.length, [...sizes], outside.length,
                    document.querySelectorAll('u').length].join(' ');
});</script>"""


def report(*runs):
    cubimax("report", *runs, "--output", "page.html", "--figures", "figures")
    return Path("page.html").read_text()


def charts(page):
    """Each chart's name, in the page's order, with the number of points in its longest line."""
    return {
        svg.get("id"): max(len(line.get("points").split()) for line in svg.findall("{*}polyline"))
        for svg in map(ElementTree.fromstring, re.findall(r"<svg.*?</svg>", page, re.DOTALL))
    }


def results(page):
    """The first run's row in the page's first table, by the columns' titles."""
    header, row, *_ = ElementTree.fromstring(re.search(r"<table>.*?</table>", page, re.DOTALL).group())
    return {title.text: cell.text for title, cell in zip(header, row, strict=True)}


def evaluations(folder):
    with Path(folder, "evaluations.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("problem", ["synthetic", "images"])
def test_evaluating_along_the_way_leaves_the_run_alone(request, problem):
    options = [*request.getfixturevalue(problem), "--method", "gda", "--max-iterations", 7]
    watched = solve(*options, "--evaluate-every", 3, ranks=2)
    plain = solve(*options, output="plain", ranks=2)
    assert np.array_equal(watched.x, plain.x)
    assert watched.column("gradient_samples") == plain.column("gradient_samples")
    rows = evaluations("run")
    assert [row["iteration"] for row in rows] == [0, 3, 6, 7]
    assert rows[-1]["phi"] == pytest.approx(watched.summary["test"].get("phi", watched.summary["phi"]))
    assert rows[-1]["seconds"] == watched.trace[-1]["seconds"]


def test_a_comparison_has_its_charts_and_the_options_that_differ(synthetic):
    solve(*synthetic, output="study/a")
    solve(*synthetic, "--method", "gda", "--max-iterations", 3000, output="study/b")
    page = report("study/a", "study/b/")
    assert {path.stem for path in Path("figures").iterdir()} == {
        "phi",
        "gap",
        "gradient-norm",
        "eta",
        "gradient-batch",
        "hessian-batch",
    }
    chart = ElementTree.parse("figures/gradient-norm.svg").getroot()
    assert {"a", "b", "gradient norm (log)", "iterations (log)"} <= set(chart.itertext())
    lines = chart.findall("{*}polyline")
    assert len(lines) == 6
    heights = [float(point.split(",")[1]) for point in lines[0].get("points").split()]
    norms = np.log(Run("study/a").column("gradient_norm"))
    assert np.corrcoef(heights, norms)[0, 1] < -0.9999
    differing = re.search(r'<table id="differing">.*?</table>', page, re.DOTALL).group()
    assert "<th>method</th><td>cubic</td><td>gda</td>" in differing
    assert "<th>tolerance</th>" not in differing
    assert not re.search(r'(src|href)="(?!data:)|\b(nan|inf)\b', page)


def test_a_default_run_leads_with_its_figures_and_draws_only_curves(images):
    test = solve(*images, "--max-iterations", 6).summary["test"]
    page = report("run")
    assert page.index("<table>") < page.index("<svg")
    assert float(results(page)["robust accuracy"]) == pytest.approx(test["robust_accuracy"], rel=1e-3)
    assert list(charts(page)) == TRACE_CHARTS
    assert min(charts(page).values()) > 1
    assert {path.stem for path in Path("figures").iterdir()} == set(TRACE_CHARTS)
    assert "<code>--evaluate-every</code>" in page


def test_evaluations_along_the_way_keep_their_curves(images):
    solve(*images, "--max-iterations", 6, "--evaluate-every", 2)
    page = report("run")
    assert list(charts(page)) == TEST_CHARTS + TRACE_CHARTS
    assert charts(page)["robust-accuracy"] == 4
    assert "<code>--evaluate-every</code>" not in page
    solve(*images, "--max-iterations", 3, output="plain")
    assert list(charts(report("plain", "run"))) == TEST_CHARTS + TRACE_CHARTS


def test_dots_follow_the_curves_and_only_where_runs_differ(images):
    solve(*images, "--max-iterations", 6, output="short")
    solve(*images, "--max-iterations", 20, output="long")
    drawn = charts(report("short", "long"))
    assert list(drawn)[: len(TRACE_CHARTS) + 1] == [*TRACE_CHARTS, "evaluated-phi"]
    assert drawn["evaluated-phi"] == 1
    shutil.copytree("short", "twin")
    solve(*images, "--max-iterations", 0, output="start")
    assert list(charts(report("short", "twin", "start"))) == TRACE_CHARTS


@pytest.mark.parametrize("options", [[0], [0, "--evaluate-every", 1], [1]])
def test_a_run_too_short_for_a_curve_has_its_figures_and_no_axes(images, options):
    summary = solve(*images, "--max-iterations", *options).summary
    page = report("run")
    assert float(results(page)["Φ"]) == pytest.approx(summary["phi"], rel=1e-5)
    assert "no curve to draw" in page
    assert not charts(page)
    assert not any(Path("figures").iterdir())


@pytest.mark.parametrize("test", [{}, {"phi": None, "auc": None}])
@pytest.mark.parametrize(("iterations", "drawn"), [(0, []), (6, TRACE_CHARTS)])
def test_a_run_without_final_figures_says_so(images, iterations, drawn, test):
    summary = solve(*images, "--max-iterations", iterations).summary
    summary |= {"phi": None, "gradient_norm": None, "phi_samples": 0, "test": test}
    Path("run/summary.json").write_text(json.dumps(summary))
    page = report("run")
    assert list(results(page)) == ["run", "status", "ranks", "iterations", "seconds"]
    assert "was not evaluated" in page
    assert list(charts(page)) == drawn


def test_a_failed_run_gives_its_reason(synthetic):
    cubimax("solve", *synthetic, "--method", "gda", "--learning-rate", 1e6, "--output", "run", status=3)
    reason = json.loads(Path("run/summary.json").read_text())["failure"]
    assert f"failed: {reason}" in html.unescape(report("run"))


def test_a_study_of_one_rank_count_has_only_its_table(synthetic):
    cubimax("scale", "strong", "--ranks", 1, "--repeats", 1, "--output", "study", "--", *synthetic)
    page = report("study")
    assert results(page)["ranks"] == "1"
    assert not charts(page)


def test_a_run_that_is_going_or_was_cut_off(synthetic):
    solve(*synthetic, "--method", "gda", "--max-iterations", 50)
    for name in ["summary.json", "result.h5"]:
        Path("run", name).unlink()
    trace = Path("run/trace.csv")
    whole = trace.read_bytes()
    for content, iterations in [(whole[:-30], 49), (whole + bytes(99), 50), (whole[:9], None), (b"", None)]:
        trace.write_bytes(content)
        page = report("run")
        assert "<td>unfinished</td>" in page
        assert f"<td>{iterations}</td>" in page if iterations else "<svg" not in page
    trace.write_bytes(whole.replace(b"\n3,", b"\nthree,"))
    refused("report", "run", "--output", "page.html", naming=["trace.csv, line 4", "three"])
    trace.write_bytes(whole)
    refused("report", "run", "--output", trace, naming=[".html"])


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_browser_shows_the_images_and_keeps_names_as_text():
    name = "<u>&amp;\"'"
    data = write_data("data.h5", learnable_images(60, 0, shape=(3, 17, 20)), classes=[name, "<script>", "é"])
    solve("--problem", "adversarial", "--data", data, "--max-iterations", 3, "--evaluate-every", 1, output=name)
    Path("probed.html").write_text(report(name).replace("</body>", PROBE + "</body>"))
    assert {"accuracy", "robust-accuracy"} <= {path.stem for path in Path("figures").iterdir()}
    shown = run(
        [
            BROWSER,
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={Path('profile').absolute()}",
            "--dump-dom",
            Path("probed.html").absolute().as_uri(),
        ]
    ).stdout
    assert "<title>1 24 20x17 0 0</title>" in shown
    assert "<td>&lt;u&gt;&amp;amp;\"'</td>" in shown


def experiment(name, *words):
    run([SOURCE / "jobs" / name, *words], env=os.environ | {"CUBIMAX_COMMAND": str(COMMAND), "RANKS": "2"})


def test_the_synthetic_experiment_ends_with_its_reports():
    experiment("experiment-synthetic", "an output")
    for study in ["batch-size", "comparison", "saddle"]:
        assert "<svg" in Path("an output", f"{study}.html").read_text()
    assert Run("an output/saddle/cubic-stochastic").distance_to_minimiser() < 0.05
    assert not Run("an output/saddle/gda").x.any()


def test_the_adversarial_experiment_takes_any_idx_set():
    pixels, labels = learnable_images(48, 0, shape=(16, 16))
    for split in ["train", "t10k"]:
        write_idx(f"{split}-images-idx3-ubyte.gz", pixels)
        write_idx(f"{split}-labels-idx1-ubyte", labels.astype("u1"))
    experiment("experiment-adversarial", "--short", "--seconds", 0.2, "--images", ".", "out")
    assert Path("out/comparison.html").read_text().count("<summary>") == 9
