import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import restwave
from restwave._cli import app
from restwave_models.shipped import find_bundle
from restwave_shared.files import write_edf
from tests.support.browser import chromium, serious_findings
from tests.support.signals import eeg_uv, recording_of


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def open_report(browser, path):
    """At a phone's width, checking what holds for every report."""
    page, requests, complaints = browser.new_page(viewport={"width": 360, "height": 700}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    assert (requests, complaints, page.locator("script, img").count()) == ([path.as_uri()], [], 0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert "Experimental, and not a diagnosis" in page.inner_text("header")
    assert serious_findings(page) == []
    return page


def test_the_report_of_a_scored_recording_has_every_part(browser, tmp_path, simulated_edf):
    analysis = restwave.analyze(simulated_edf)
    analysis.write_report(tmp_path / "report.html")
    page = open_report(browser, tmp_path / "report.html")
    result = page.inner_text(".result")
    assert "Simulated EEG" in result
    assert "{:.2f} (90% interval {:.2f} to {:.2f})".format(analysis.score, *analysis.interval) in result
    kinds = ("score", "quality", "spectrum", "scalp", "explanation")
    assert [page.locator(f".chart-{kind}").count() for kind in kinds] == [1, 1, 1, 5, 1]
    assert find_bundle(analysis.model).manifest.card.credit in page.inner_text(".card")
    assert simulated_edf.parent.name not in page.content()
    cut_off = """() => [...document.querySelectorAll('svg.chart text')].filter(text => {
        const inner = text.getBoundingClientRect(), outer = text.closest('.chart').getBoundingClientRect();
        return Math.max(outer.left - inner.left, inner.right - outer.right, inner.bottom - outer.bottom) > 1;
    }).map(text => text.textContent)"""
    assert page.evaluate(cut_off) == []


def test_one_page_holds_several_files_and_those_that_gave_no_score(browser, tmp_path, simulated_edf):
    hostile = shutil.copy(simulated_edf, tmp_path / "<img src=x>.edf")
    write_edf(recording_of(np.zeros((19, 256 * 30))), tmp_path / "flat.edf")
    write_edf(recording_of(eeg_uv(3)), tmp_path / "short.edf")
    write_edf(recording_of(eeg_uv(30)[:1], ["Iz"]), tmp_path / "one site.edf")
    files = [hostile, *(tmp_path / name for name in ("flat.edf", "short.edf", "one site.edf", "absent.edf"))]
    run = CliRunner().invoke(app, ["analyze", *map(str, files), "--report", str(tmp_path / "report.html")])
    assert run.exit_code == 2
    page = open_report(browser, tmp_path / "report.html")
    assert page.locator("article:not(.card) h2").all_inner_texts() == [file.name for file in files[:4]]
    reasons = page.locator(".result").all_inner_texts()[1:]
    assert ["no signal" in reasons[0], "lasts 3.0 s" in reasons[1], "No model" in reasons[2]] == [True] * 3
    assert "Not read. The file cannot be read" in page.inner_text("table")
