import csv
import json

import networkx as nx
import pytest

from shofa import InputError
from shofa.cli.probes import probes
from shofa.scenarios import load
from shofa.scenarios.model import public_settings
from shofa.scenarios.probes import read_delays_ms
from shofa.scenarios.topology import read_topology
from shofa.scenarios.validation import receiver_settings
from shofa.schemes.registry import scheme_for
from shofa.sim.backhaul import probe_delays_ms

LINKS = (("Köln", "Bonn", 0.5), ("Bonn", "=Ulm"), ("=Ulm", "Köln", 2.0))
EDGE_LIST = "source,target,delay_ms\nKöln,Bonn,0.5\nBonn,=Ulm,\n=Ulm,Köln,2\n"


def unordered(links):
    return {(frozenset(link[:2]), *link[2:]) for link in links}


@pytest.fixture
def edge_list(tmp_path):
    (tmp_path / "net.csv").write_text(EDGE_LIST, encoding="utf-8")
    return tmp_path / "net.csv"


@pytest.mark.parametrize("suffix", [".graphml", ".gml", ".json"])
def test_graph_formats(suffix, tmp_path):
    graph, path = nx.Graph(), tmp_path / f"net{suffix}"
    graph.add_edges_from((*link[:2], {"delay_ms": link[2]} if link[2:] else {}) for link in LINKS)
    if suffix == ".json":
        path.write_text(json.dumps(nx.node_link_data(graph)))
    else:
        (nx.write_gml if suffix == ".gml" else nx.write_graphml)(graph, path)
    assert unordered(read_topology(path)) == unordered(LINKS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [EDGE_LIST, EDGE_LIST.replace(",", ";").replace(".", ",").replace("\n", "\r\n")])
def test_edge_lists_as_spreadsheets_save_them(encoding, text, tmp_path):
    (tmp_path / "net.csv").write_bytes(text.encode(encoding))
    assert read_topology(tmp_path / "net.csv") == LINKS


def test_gml_with_repeated_labels_and_undeclared_parallel_links(tmp_path):
    nodes, edge = 'node [ id 0 label "x" ] node [ id 1 label "x" ]', "edge [ source 0 target 1 ]"
    (tmp_path / "net.gml").write_text(f"graph [ {nodes} {edge} {edge} ]")
    assert read_topology(tmp_path / "net.gml") == (("0", "1"),)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graphml", "<graphml", "cannot be read as a network"),
        ("a.gml", "graph [ node [", "cannot be read as a network"),
        ("a.json", "[" * 100_000, "cannot be read as a network"),
        ("a.json", '{"nodes": []}', "it lacks 'edges'"),
        ("a.json", '{"nodes": [{}, {}, {}], "links": [{"source": 0, "target": 1}]}', "the node '2' has no link"),
        ("a.csv", "a,b\n", "no header line with the columns source, target"),
        ("a.csv", "source,target\na,\n", "line 2: a link needs both"),
        ("a.csv", "source,target,Delay (s)\na,b,1\n", "name it delay_ms"),
        ("a.csv", "source,target\n", "has 0 links"),
        ("a.csv", "source,target,delay_ms\na,b,-1\n", "delay_ms must be a number in 0"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_topologies(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_topology(tmp_path / name)


def test_a_description_carries_the_links_and_no_path(edge_list):
    scenario = load("backhaul", {"air.topology": str(edge_list)})
    edge_list.unlink()
    described = json.loads(json.dumps(public_settings(scenario.air, scenario.radio)))
    assert "topology" not in described["air"]
    assert receiver_settings(described)[0].network == load(scenario, {"seed": 2}).air.network == LINKS


def test_a_description_cannot_make_the_decoder_open_a_file(edge_list):
    with pytest.raises(InputError, match="a decoder never opens"):
        scheme_for(*receiver_settings({"air": {"scheme": "tomography", "topology": str(edge_list)}}))


def test_an_exported_plan_is_walked_and_its_delays_read_back(edge_list, tmp_path, capsys):
    sets, plan, measured = [f"air.topology={edge_list}"], tmp_path / "plan.csv", tmp_path / "delays.csv"
    probes(out=plan, sets=sets)
    walks = {}
    for row in csv.DictReader(plan.read_text(encoding="utf-8-sig").splitlines()):
        walks.setdefault(row["probe"], []).append(row["node"])
    delays_ms = {("Köln", "Bonn"): 0.5, ("Bonn", "'=Ulm"): 0.05 + 7, ("'=Ulm", "Köln"): 2.0}
    delays_ms |= {link[::-1]: ms for link, ms in delays_ms.items()}
    totals_ms = probe_delays_ms(list(walks.values()), delays_ms, by_node=False)
    lines = [f"{probe},{total:.2f}" for probe, total in zip(walks, totals_ms, strict=True)]
    measured.write_text("\n".join(["probe,delay_ms", *reversed(lines)]))

    probes(delays=measured, sets=sets, as_json=True)
    congested = [{"id": 1, "value": pytest.approx(7), "link": ["Bonn", "=Ulm"]}]
    assert json.loads(capsys.readouterr().out) == {"version": 1, "complete": True, "congested": congested}
    probes(delays=measured, sets=sets)
    assert capsys.readouterr().out == "'Bonn' - '=Ulm': +7 ms\n"
    with pytest.raises(FileExistsError):
        probes(out=plan, sets=sets)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1", "lacks 1 of the plan's 2 probes, the first being 1"),
        ("0,1\n0,1", "line 3: probe 0 is there twice"),
        ("2,1", "probe 2 is beyond"),
        ("0,-1", "must be at least 0"),
        ("0,lost", "must be a plain number"),
    ],
)
def test_bad_delays(rows, message, tmp_path):
    (tmp_path / "delays.csv").write_text(f"probe,delay_ms\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_delays_ms(tmp_path / "delays.csv", 2)
