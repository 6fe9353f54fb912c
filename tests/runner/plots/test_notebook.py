"""Plots on a caller's axes, and objects that show as tables."""

import pandas
import pytest
from inputs.deployments import sensors
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure

from shofa import InputError
from shofa.runner import frames, plot_deployment, plot_sweep, run, sweep
from shofa.scenarios import load

SMALL = {"traffic__devices": 30, "traffic__period_s": 0.2, "traffic__duty_cycle": 1, "channel__fading": "none"}
SMALL |= {"decoder__method": "peel"}  # which reaches no device at the cell's edge


def new_axes():
    return Figure().subplots()


def drawn(axes):
    return [container[0].get_xydata().tolist() for container in axes.containers]


@pytest.fixture(scope="module")
def powers(tmp_path_factory):
    out, scenario = tmp_path_factory.mktemp("sweep") / "powers.csv", sensors("coded", frames=60, **SMALL)
    return sweep(scenario, {"channel.tx_power_dbm": [14, 34]}, batch_frames=20, workers=1, out=out), out, scenario


def test_a_sweep_has_a_deployments_figures_and_resumes_them(powers):
    (weak, strong), out, scenario = powers
    assert weak["loss_rate"] > 0.4 > 0.1 > strong["loss_rate"] and weak["trials"] == 3
    assert weak["worst_tenth_delivered"] == 0 and 0.4 < strong["worst_tenth_delivered"] <= 1
    assert strong["age_low_s"] < strong["age_of_information_s"] < weak["age_of_information_s"] < 0.125
    # Three bursts of 144 symbols at 256 kBd, with 34 dBm.
    assert strong["energy_per_delivered_j"] == pytest.approx(2.512 * 0.0016875 / (1 - strong["loss_rate"]), rel=1e-3)
    assert sweep(scenario, {"channel.tx_power_dbm": [14, 34]}, batch_frames=20, workers=1, out=out) == [weak, strong]


@pytest.mark.parametrize(
    ("panel", "column", "scale"),
    [
        ("energy", "energy_per_delivered_j", 1e3),
        ("age", "age_of_information_s", 1),
        ("worst", "worst_tenth_delivered", 1),
    ],
)
def test_a_sweep_is_plotted_from_its_rows_a_dataframe_or_its_file(powers, panel, column, scale):
    rows, out, _ = powers
    for results in (rows, pandas.DataFrame(rows), out):
        axes = new_axes()
        assert plot_sweep(results, axes, panel=panel) is axes and axes.get_xlabel() == "Transmit power (dBm)"
        assert drawn(axes) == [[[row["channel.tx_power_dbm"], pytest.approx(scale * row[column])] for row in rows]]


def test_a_sweep_varies_the_duration_and_names_its_receivers_as_text():
    receivers = {"_$a$ =1": lambda frame: [], "built-in": None}
    rows = sweep(sensors("coded", **SMALL), {"duration_s": [0.1, 0.2]}, receivers=receivers, workers=1)
    axes = plot_sweep(rows, new_axes())
    assert [row["frames_run"] for row in rows] == [8, 8, 16, 16] and drawn(axes)[0] == [[0.1, 1], [0.2, 1]]
    assert [text.get_text() for text in axes.get_legend().texts] == [r" _\$a\$ =1", "built-in"]


def test_a_searchs_rows_are_plotted():
    answer = {"target_loss": 0.1, "required_low_db": 4.0, "required_high_db": 9.0, "decoder.method": "peel"}
    rows = [answer | {"traffic.phones": phones, "required_ebn0_db": phones / 2} for phones in (10, 16)]
    assert drawn(plot_sweep(rows, new_axes())) == [[[10, 5], [16, 8]]]


def test_a_deployment_is_plotted_against_distance_and_on_a_map(tmp_path):
    summary = run(sensors("coded", duration_s=0.5, **SMALL | {"traffic__devices": 60}), packets=True)
    table, axes = pandas.DataFrame(summary.packets), new_axes()
    table.to_csv(tmp_path / "packets.csv", sep=";", decimal=",", index=False)
    for packets in (summary, summary.packets, table, tmp_path / "packets.csv"):
        plot_deployment(packets, axes, label="$1 or $2")
    first, *others = drawn(axes)
    assert others == [first] * 3 and first[0][1] > 0.9 and first[-1][1] == 0 and 2500 < first[-1][0] < 3000
    assert axes.get_legend().texts[0].get_text() == r"\$1 or \$2"
    dots, devices = plot_deployment(summary, new_axes(), panel="map").collections[0], table.groupby("id")
    assert dots.get_offsets().tolist() == devices[["x_m", "y_m"]].last().to_numpy().tolist()
    assert dots.get_array().tolist() == devices["delivered"].mean().tolist()


def test_what_cannot_be_plotted_is_refused(powers):
    irsa = load("irsa", {"frames": 1, "traffic.phones": 3})
    for plot, data, options, words in [
        (plot_deployment, run(irsa), {}, "packets=True"),
        (plot_deployment, run(irsa, packets=True), {}, "channel.cell_radius_m"),
        (plot_deployment, [], {}, "no packets"),
        (plot_deployment, [], {"panel": "pie"}, '"distance" or "map"'),
        (plot_deployment, powers[0], {}, "a number as its id"),
        (plot_deployment, powers[1], {}, "no header line"),
        (plot_sweep, 7, {}, "rows of a sweep"),
        (plot_sweep, [{"id": 1}], {}, "rows of a sweep"),
        (plot_sweep, powers[0], {"panel": "loss,age"}, "holds one panel"),
        (plot_sweep, powers[0], {"x": "seed"}, "x is seed"),
        (plot_sweep, sweep(irsa, {"seed": [1]}, workers=1), {"panel": "energy"}, "channel.tx_power_dbm"),
    ]:
        with pytest.raises(InputError, match=words):
            plot(data, new_axes(), **options)
    with pytest.raises(InputError, match="one Matplotlib Axes"):
        plot_sweep(powers[0], Figure().subplots(2))


def test_a_summary_a_scenario_and_a_frame_show_as_short_tables():
    cell = load("cell", {"frames": 1, "traffic.phones": 40})
    frame = next(frames(cell))
    shown = [(run(cell, packets=True), "decoded"), (cell, "traffic.phones"), (frame, "truth.ids"), (frame.truth, "ids")]
    for thing, words in shown:
        forms, _ = DisplayFormatter().format(thing)
        assert forms["text/plain"] == str(thing) and 4 < len(str(thing).splitlines()) < 16
        assert forms["text/html"].startswith("<table") and words in forms["text/html"] and words in str(thing)


def test_a_users_text_stays_text_in_a_table():
    scenario = load("cell", {"traffic.model": "trace", "traffic.trace": "<img src=x>&$a$\x1b[2J" + "x" * 500})
    page = scenario._repr_html_()
    assert "<img" not in page and "&lt;img src=x&gt;&amp;$a$" in page and "tex2jax_ignore" in page
    assert "\x1b" not in str(scenario) and len(page) < 1500
