"""What a figure shows, and where."""

from dataclasses import replace

import numpy as np
import pytest
from driving.commands import shofa
from driving.sweeping import points_of, results_of, sweep_into

from shofa import InputError
from shofa.runner.plots.panels import NONE_LOST
from shofa.runner.plots.plotting import Look, figure_of, plot_files
from shofa.runner.plots.published import BENCHMARKS
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.results.result import Result


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "swept.csv"
    return path, sweep_into(path, points_of("air.replicas=1,3", "traffic.phones=1,10,20"))


def lines_with(axes, **wanted):
    return [line for line in axes.lines if all(getattr(line, f"get_{key}")() == wanted[key] for key in wanted)]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def tried(phones, ebn0_db, lost_of_100):
    """A point of a search, whose 1,000 frames each lost the same."""
    sums = {"lost": 1000 * lost_of_100, "lost_squares": 1000 * lost_of_100**2, "sent_times_lost": 10**5 * lost_of_100}
    counts = Tally(frames=1000, trials=1000, slots=13_000, sent=10**5, sent_squares=10**7, **sums)
    settings = {"traffic.phones": phones, "channel.ebn0_db": ebn0_db}
    labels = {key: str(value) for key, value in settings.items()}
    return Result(
        labels, settings | {"channel.fading": "frame"}, 10, counts, ebn0_db=ebn0_db, search={"target_loss": 0.1}
    )


SEARCH = [tried(100, 9, 20), tried(100, 11, 5), tried(200, 10, 20), tried(200, 12, 5), tried(900, 60, 90)]


def test_a_plot_shows_rates_and_theory_under_worded_labels(swept):
    results = swept[1]
    loss, throughput = (figure := figure_of(results)).axes
    assert (loss.get_xlabel(), legend_of(figure)) == ("Phones per frame", ["Replicas: 1", "Replicas: 3", "Theory"])
    aloha = [result.counts for result in results[:3]]
    rates = np.array(lines_with(loss, marker="o", linestyle="-")[0].get_ydata(), float)
    np.testing.assert_equal(rates, [np.nan, aloha[1].loss_rate, aloha[2].loss_rate])
    assert list(lines_with(throughput, marker="o")[0].get_ydata()) == [counts.phones_per_slot for counts in aloha]
    phones, theory = lines_with(loss, linestyle="--")[0].get_data()
    np.testing.assert_allclose(theory, 1 - 0.95 ** (phones - 1), atol=1e-12)


def test_a_point_with_no_loss_lies_under_every_number_on_the_axis(swept):
    (loss,) = figure_of(swept[1], Look(panel="loss")).axes
    ticks = {label.get_text(): label.get_position()[1] for label in loss.get_yticklabels()}
    unlost = [line.get_xydata()[0] for line in lines_with(loss, markerfacecolor="white")]
    assert ticks.pop(NONE_LOST) < min(ticks.values())
    assert [x for x, _ in unlost] == [1, 1] and len({y for _, y in unlost}) == 2
    least = min(*ticks.values(), *(result.counts.loss_rate or 1 for result in swept[1]))
    assert all(loss.get_ylim()[0] < y < least for _, y in unlost)


def test_load_and_ebn0_can_be_the_axis(swept):
    (axes,) = figure_of(swept[1], Look(x="load", panel="throughput")).axes
    assert axes.get_xlabel() == "Offered load (phones per slot)"
    assert list(lines_with(axes, marker="o")[0].get_xdata()) == [0.05, 0.5, 1]
    assert lines_with(axes, linestyle="--")[0].get_xdata()[[0, -1]].tolist() == [0.05, 1]
    axes = figure_of(SEARCH, Look(x="ebn0")).axes[0]
    assert lines_with(axes, marker="s")[0].get_xydata().tolist() == [[10, 0.2], [12, 0.05]]


def test_any_varied_key_can_be_the_axis():
    results = results_of(points_of("air.replicas=2,{2=0.5,3=0.5}", "traffic.phones=0,10", frames=5))
    loss = figure_of(results, Look(x="air.replicas")).axes[0]
    assert [label.get_text() for label in loss.get_xticklabels()] == ["2", "{2=0.5, 3=0.5}"]


def test_one_key_sets_the_colour_and_another_the_line():
    results = results_of(points_of("air.replicas=2,3", "air.key=1,2", "traffic.phones=15,18,20", frames=5))

    def looks(**options):
        (axes,) = figure_of(results, Look(panel="loss", **options)).axes
        lines = [container.lines[0] for container in axes.containers]
        return [line.get_color() == lines[0].get_color() for line in lines], [line.get_linestyle() for line in lines]

    assert looks() == ([True, True, False, False], ["-", ":", "-", ":"])
    assert looks(color="air.key") == looks(style="air.replicas") == ([True, False, True, False], ["-", "-", ":", ":"])


def test_a_search_is_drawn_beside_published_curves_with_their_credit(caplog):
    figure = figure_of(SEARCH, Look(published=["rayleigh-1"], size_inches=(3.5, 3.2)))
    (axes,) = figure.axes
    np.testing.assert_allclose(np.array(axes.containers[0].lines[0].get_ydata(), float), [10, 11, np.nan])
    assert [line.get_xdata()[0] for line in lines_with(axes, marker=r"$\uparrow$")] == [900]
    assert lines_with(axes, marker="x")[0].get_xydata()[0].tolist() == [100, 9.75]
    assert "Andreev, Rybin and Frolov" in figure.texts[0].get_text().replace("\n", " ") and not caplog.text
    figure.draw_without_rendering()
    note, legend, panel = (each.get_tightbbox() for each in (figure.texts[0], figure.legends[0], axes))
    assert 0 <= note.y0 < note.y1 <= legend.y0 < legend.y1 <= panel.y0 and max(note.x1, legend.x1) <= figure.bbox.x1
    assert figure.get_size_inches().tolist() == [3.5, 3.2]
    figure_of(SEARCH, Look(published=list(BENCHMARKS)))
    assert "awgn are for a loss of 0.05" in caplog.text and "radio.antennas = 8" in caplog.text


def test_several_files_are_overlaid(swept, tmp_path):
    sweep_into(other := tmp_path / "other.csv", points_of("air.slots=10,40", traffic__phones=9, base={"frames": 5}))
    shofa("plot", swept[0], other, "--x", "load", "--size", "4x3", "--panel", "loss", "--out", tmp_path / "a.svg")
    picture = (tmp_path / "a.svg").read_text()
    assert 'width="288pt" height="216pt"' in picture and "Replicas: 3, swept" in picture and "other" in picture
    with pytest.raises(InputError, match="share no varied key"):
        plot_files([swept[0], other], tmp_path / "b.svg")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x": "seed"}, r"varies air\.replicas, traffic\.phones"),
        ({"x": "ebn0"}, 'results of "collision" do not have'),
        ({"panel": "ebn0"}, "--target-loss"),
        ({"panel": "both"}, "must be loss, throughput, success, delay, energy, age, worst or ebn0"),
        ({"published": ["awgn"]}, "--target-loss"),
        ({"published": ["odma"]}, "must be one of rayleigh-1"),
        ({"color": "seed"}, r"the curves differ in air\.replicas"),
        ({"labels": ["a", "b"]}, "one for each"),
        ({"labels": [r"$\nonsense$"]}, "mathematics"),
    ],
)
def test_bad_options_are_named(swept, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        plot_files([swept[0]], tmp_path / "a.png", Look(**options))


def test_rows_from_other_settings_never_share_a_curve(swept):
    stranger = replace(swept[1][0], settings=swept[1][0].settings | {"air.slots": 99})
    with pytest.raises(InputError, match=r"differ in air\.slots"):
        figure_of([*swept[1], stranger])


def test_picture_formats_and_refusals(swept, tmp_path):
    plot_files([swept[0]], tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(FileExistsError, match="--force"):
        plot_files([swept[0]], tmp_path / "a.pdf")
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        plot_files([swept[0]], tmp_path / "a.jpg")
    with pytest.raises(InputError, match="holds the results"):
        plot_files([swept[0]], swept[0], overwrite=True)


def test_a_plot_warns_of_the_pending_packets_that_its_loss_leaves_out(tmp_path, caplog):
    sweep_into(tmp_path / "out.csv", points_of("traffic.phones=30", frames=6, traffic__max_attempts=50))
    caplog.clear()
    plot_files([tmp_path / "out.csv"], tmp_path / "out.svg")
    assert "at traffic.phones=30: " in caplog.text and "still pending" in caplog.text
