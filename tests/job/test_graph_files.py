"""Graphs from files as people save them."""

import gzip
import json

import pytest

from pmwa_dask import InputError, Job
from pmwa_dask._job.job import read_job

SPINS, BOSONS = {"kind": "xxz", "J": -1}, {"kind": "bosons", "t": 1}
ENDS = [(0, 1), (0, 2), (1, 2), (2, 3)]
WEIGHTS = [0.5, 2, 1, 1.5]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="edges.txt"):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def job(bonds, sites=None, model=SPINS, **keys):
    lattice = {"kind": "custom", "bonds": bonds, **({} if sites is None else {"sites": sites}), **keys}
    return Job({"model": model, "lattice": lattice, "run": {"beta": 2, "eta": 0.1}})


def by_hand(ends=ENDS, sites=4, model=SPINS, size=(1,), boundary="open", **columns):
    bonds = [
        {"from": start, "to": end} | {key: values[n] for key, values in columns.items() if values[n] is not None}
        for n, (start, end) in enumerate(ends)
    ]
    return job(bonds, sites, model, size=list(size), boundary=boundary)


PLAIN = {
    "from 0": "0 1\n0 2\n1 2\n2 3\n",
    "from 1": " 1  2\n 1  3\n\n 2  3\n 3  4",
    "lined up with tabs": "0\t1\n0\t\t2\n1\t\t2\n2\t3\n",
    "primed names": "A A'\nA B\nA' B\nB B'\n",
    "utf-16 without a mark": "0 1\r0 2\r1 2\r2 3\r".encode("utf-16-be"),
    "commas": "0,1\r\n0,2\r\n1,2\r\n2,3\r\n",
    "networkx": "0 1 {}\n0 2 {}\n1 2 {}\n2 3 {}\n",
    "names": "d b\nd c\nb c\nc a\n",
    "names like a header": "u v\nu w\nv w\nw x\n",
    "names of a flow": "source target\nsource a\ntarget a\na b\n",
    "names with signs": "from,to\nC#1,Cu(2)\nC#1,site 3\nCu(2),site 3\nsite 3,Zürich\n",
    "quoted names": '"Cu 1" "Cu 2"\n"Cu 1" O\n"Cu 2" O\nO H\n',
    "tuples": "(0, 0) (0, 1) {}\n(0, 0) (1, 0) {}\n(0, 1) (1, 0) {}\n(1, 0) (1, 1) {}\n",
    "tuples and commas": "(0, 0),(0, 1)\n(0, 0),(1, 0)\n(0,1),(1,0)\n(1, 0),(1, 1)\n",
    "pandas": ",source,target\n0,0,1\n1,0,2\n2,1,2\n3,2,3\n",
    "pandas without names": ",0,1\n0,0,1\n1,0,2\n2,1,2\n3,2,3\n",
    "R": '"","V1","V2"\n"1",1,2\n"2",1,3\n"3",2,3\n"4",3,4\n',
    "R table": '"from" "to"\n"1" 1 2\n"2" 1 3\n"3" 2 3\n"4" 3 4\n',
    "SNAP": gzip.compress(b"# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n0\t1\n0\t2\n1\t2\n2\t3\n"),
    "both directions": "0 1\n0 2\n1 0\n1 2\n2 0\n2 1\n2 3\n3 2\n",
    "comments": "% a graph\n0 1 # the first\n0 2\n# 0 3\n1 2\n2 3\n",
    "pattern": "%%MatrixMarket matrix coordinate pattern general\n%\n4 4 4\n1 2\n1 3\n2 3\n3 4\n",
}
WEIGHTED = {
    "spaces": "0 1 0.5\n0 2 2\n1 2 1\n2 3 3/2\n",
    "spaces and tabs": "0 1\t0.5\n0 2\t2\n1 2\t1\n2 3\t1.5\n",
    "decimal commas": "0 1 0,5\n0 2 2,0\n1 2 1,0\n2 3 1,5\n",
    "quoted decimal commas": '0,1,"0,5"\n0,2,2\n1,2,1\n2,3,"1,5"\n',
    "networkx": "0 1 {'weight': np.float64(0.5)}\n0 2 {'weight': 2}\n1 2 {'weight': 1}\n2 3 {'weight': 1.5}\n",
    "savetxt": "# u v weight\n0.0e+00 1.0e+00 5e-01\n0.0e+00 2.0e+00 2\n1.0e+00 2.0e+00 1\n2.0e+00 3.0e+00 1.5\n",
    "notes": "from,to,weight,Notes\n0,1,0.5,weak\n0,2,2,\n1,2,1,as in the bulk\n2,3,1.5,\n",
    "weight first": "weight,target,source\n0.5,1,0\n2,2,0\n1,2,1\n1.5,3,2\n",
    "Gephi": "Source,Target,Type,Id,Label,timeset,Weight\n"
    "0,1,Undirected,0,,,0.5\n0,2,Undirected,1,,,2\n1,2,Undirected,2,,,1\n2,3,Undirected,3,,,1.5\n",
    "spreadsheet": "\ufeffsep=;\r\n;My bonds;;;\r\n;;;;\r\n;From;To;Weight;\r\n"
    ";1;2;0,5;\r\n;1;3;2;\r\n;2;3;1;\r\n;3;4;1,5;\r\n;;;;\r\n",
    "utf-16": "i\tj\tw\n0\t1\t0,5\n0\t2\t2\n1\t2\t1\n2\t3\t1,5\n".encode("utf-16"),
    "mmwrite": "%%MatrixMarket matrix coordinate real symmetric\n4 4 4\n1 2 5E-1\n1 3 2\n2 3 1\n3 4 1.5\n",
}


@pytest.mark.parametrize("form", PLAIN)
def test_an_edge_list(form):
    assert job(saved(PLAIN[form])) == by_hand()


@pytest.mark.parametrize("form", WEIGHTED)
def test_a_weight_is_a_scale(form):
    assert job(saved(WEIGHTED[form])) == by_hand(scale=WEIGHTS)


@pytest.mark.parametrize(
    ("text", "model", "own"),
    [
        ("i j J\n0 1 -2", SPINS, {"J": [-2]}),
        ("J i j\n-2 0 1", SPINS, {"J": [-2]}),
        ("I,J,JZ\n0,1,-2", SPINS, {"Jz": [-2]}),
        ("# columns: i j Jz (meV)\n# -----\n0 1 -2", SPINS, {"Jz": [-2]}),
        ("site_1,site_2,Jxy,Jz\n0,1,,3", SPINS, {"Jz": [3]}),
        ("0 1 {'Jxy': -2, 'Jz': 3}", SPINS, {"Jxy": [-2], "Jz": [3]}),
        ("V u v\n3 0 1", BOSONS, {"V": [3]}),
        ("from,to,t,V\n0,1,2,3", BOSONS, {"t": [2], "V": [3]}),
    ],
)
def test_couplings_by_name(text, model, own):
    assert job(saved(text), model=model) == by_hand([(0, 1)], 2, model, **own)


def test_numbers_and_tuples_rise_and_names_come_as_they_appear():
    assert job(saved("3 2\n1 2\n2 4\n")) == by_hand([(2, 1), (0, 1), (1, 3)], 4)
    assert job(saved("(10, 0) (1, 0)\n(1, 0) (2, 0)\n")) == by_hand([(2, 0), (0, 1)], 3)
    assert job(saved("c a\na b\n")) == by_hand([(0, 1), (1, 2)], 3)


def test_free_sites():
    assert job(saved("0 1\n1 3\n"), 5) == by_hand([(0, 1), (1, 3)], 5)
    assert job(saved("2 3\n3 5\n"), 5) == by_hand([(1, 2), (2, 4)], 5)
    assert job(saved("%%MatrixMarket matrix coordinate pattern symmetric\n4 4 1\n3 2\n")) == by_hand([(2, 1)], 4)


def test_offsets_in_both_directions():
    text = "from to dx dy\n0 0 1 0\n0 0 -1 0\n0 1 0 1\n1 0 0 -1\n"
    expected = by_hand([(0, 0), (0, 1)], 2, size=(4, 4), boundary="periodic", offset=[[1, 0], [0, 1]])
    assert job(saved(text), size=[4, 4]) == expected


OWN = [{"spin": 1}, {}, {"spin": 1.5, "h": 0.25}]


@pytest.mark.parametrize(
    ("edges", "sites", "expected"),
    [
        ("b c\nc a", "label,spin,h\na,1,\nb,,\nc,3/2,0.25", OWN),
        ("20 30\n30 10", "id;Spin;h\n30;1,5;0,25\n10;1;\n20;;", OWN),
        ("1 2\n2 0", "Id,Label,timeset,spin,h\n0,Ni,,1,\n1,,,,\n2,Cu,,1.5,0.25", OWN),
        ("b c\nc a", ",id,name,spin,h\n0,7,a,1,\n1,8,b,,\n2,9,c,1.5,0.25", OWN),
        ("2 3\n3 1", '"","spin","h"\n"1",1,\n"2",,\n"3",1.5,0.25', OWN),
        ("2 3\n3 1", "D\n1\n2\n3", [{"D": 1}, {"D": 2}, {"D": 3}]),
        ("-1 7\n7 -5", "label\n7\n-5\n-1", 3),
        ("hub 7\n7 0", "label\n0\nhub\n7", 3),
    ],
)
def test_a_file_of_sites(edges, sites, expected):
    assert job(saved(edges), saved(sites, "sites.csv")) == by_hand([(1, 2), (2, 0)], expected)


def test_positions_give_the_cell_its_axes():
    found = job(saved("0 1"), saved("# y x\n0 0.5\n1 2\n", "sites.csv"))
    assert found == by_hand([(0, 1)], [[0.5, 0], [2, 1]], size=(1, 1))


def test_sites_of_bosons_beside_bonds_in_the_job():
    found = job([{"from": 0, "to": 1}], saved("x,nmax,mu,U\n0,2,0.5,4\n1,3,,\n", "sites.csv"), BOSONS)
    sites = [{"position": [0], "nmax": 2, "mu": 0.5, "U": 4}, {"position": [1], "nmax": 3}]
    assert found == by_hand([(0, 1)], sites, BOSONS)


REFUSED = [
    ("# nothing\n", "it is empty"),
    ("from,to\n", "only the names"),
    (b"PK\x03\x04\x14\x00", "no table"),
    (gzip.compress(b"0 1\n")[:-9], "cannot be read"),
    ("<?xml version='1.0'?>\n<graphml>\n", "no table"),
    ("0\n1\n", "line 1: expected two sites"),
    ("0 1 3\n1 2\n2 3\n3\n", "line 2 has 2 columns, and line 1 has 3"),
    ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "line 1 could be .* a site with its neighbours"),
    ("0 1 1\n1 0 1\n1 1 0\n", "line 1 could be a bond, or a row of a matrix"),
    ("0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n", "line 1: .* Full matrices"),
    (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n", "`c` is unknown"),
    ("0,0,1\n1,1,2\n2,2,0\n", "line 1 could be .* an index and a bond"),
    ("3 2\n0 1\n1 2\n", "line 1 could be .* the numbers of sites and bonds"),
    ("0,1,2\n1,2,0.5\n2,3,1.0\n", "line 1 could be .* pandas"),
    ("0,1\n1,2\n2,3\n3,1\n", "line 1 could be .* pandas"),
    ("atom,neighbour\nCu,O\nO,H\n", "line 1 could be a bond, or the names"),
    ("My graph\n0 1\n1 2\n", "line 1 names no sites"),
    ("u,w,V\n0,1,2\n", "line 1 names no sites"),
    ("# n m Jz\n0 1 0.5\n", "line 1 seems to name a coupling"),
    ("0 1 0.5 2\n", "line 1: expected two sites and perhaps a weight; for more, name"),
    ("from,to\na,b\nfrom,to\nb,c\n", "line 3 repeats line 1"),
    ("from,to,T\n0,1,2\n", "column `T` could mean"),
    ("from,to,length\n0,1,2\n", "column `length` is unknown"),
    ("from,to,type\n0,1,2\n", "column `type` is unknown"),
    ("from,to,\n0,1,2\n", "line 1 has other columns than line 2"),
    ("from,to,w,weight\n0,1,2,2\n", "column `weight` is given twice"),
    ("from,to,dy\n0,1,1\n", "`dy` needs `dx`"),
    ("from,to,dx\n0,1,0.5\n", "line 2: an offset counts cells"),
    ("0 1 {}\n1 2 {'color': 'red'}\n", "column `color` is unknown"),
    ("Cu 1 2 {}\n", "line 1: expected two sites and"),
    ("0 1 50%\n", "line 1: expected a number"),
    ("0 1 nan\n", "line 1: expected a number"),
    ("i\tj\tJ\n0\t1\t#N/A\n", "line 2: expected a number, got '#N/A'"),
    ("0,1,0.5\n1,2,\n", "line 2: expected a number, got an empty cell"),
    ("from,to\na,NA\n", "line 2: a site is missing"),
    ('0,1\n"1,2\n', "line 2: a quotation mark"),
    ("from,to\nMüller,Möller\n".encode("cp1252"), "line 2: .* UTF-8"),
    ("0 1\n1 2\n2 O\n", "line 3 has the name 'O', and line 1 the number 0"),
    ("0.5 1.5\n1.5 2.5\n", "line 1: '0.5' is no whole number"),
    ("[[0, 1],\n [1, 2]]\n", "line 1"),
    ("0 1\n1 -1\n", "line 2: sites are numbered from 0 or 1"),
    ("0 1\n1 3\n", "line 2 has site 3, but no line has site 2"),
    ("0 1\n1 1\n", "line 2: it joins a site to itself"),
    ("0 1\n1 2\n0 1\n1 2\n", "line 3: this bond is in line 1 too"),
    ("a b\nb c 2\nc a 3\n", "line 1 has other columns than line 2"),
    ("from to\n0 1 2\n1 2 3\n", "line 1 has other columns than line 2"),
    ('0,1,"1,234"\n1,2,0.5\n', "one decimal mark"),
    ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0,5", "line 3: expected a real entry"),
    ("0 1\n" * (2**18 + 1), "at most 262,144 lines"),
    ("0 1\n0 1\n", "line 2: this bond is in line 1 too"),
    ("0 1\n1 2\n1 0\n", "line 3: this bond is in line 1 too; list each bond once, with a weight of 2"),
    ("0 1 0.5\n1 0 1.5\n", "line 2: .* with other values"),
    ("%%MatrixMarket matrix array real general\n1 1\n0\n", "line 1: expected a real matrix of coordinates"),
    ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", "line 2: expected the size"),
    ("%%MatrixMarket matrix coordinate real general\n3 3 1\n0 2 1\n", "line 3: .* from 1 to 3"),
    ("%%MatrixMarket matrix coordinate real general\n40000 40000 1\n1 2 1\n", "at most 32,768 sites"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_doubtful_edge_list_is_refused(content, message):
    with pytest.raises(InputError, match=f"lattice.bonds: edges.txt: .*{message}"):
        job(saved(content))


@pytest.mark.parametrize(
    ("edges", "sites", "message"),
    [
        ("1 2", 3, "from 0 or from 1"),
        ("0 1\n1 3", 3, "line 2: site 3 is not among the 3"),
        ("a b", 3, "it names 2 sites"),
        ("0 1", 0, "lattice.sites: "),
        ("a b", [{"spin": 1}, {}], "nothing says which"),
        ("a b", "spin\n1\n2", "nothing says which"),
        ("a c", "label\na\nb", "line 1: site 'c' is not among"),
        ("a b", "label,h\na,1\nb,2\nTotal,3", "sites.csv: line 4: 'Total' has no bond"),
        ("0 1", "0 0\n1 0", "sites.csv: line 1: name the columns"),
        ("0 1", "id\n0\n1\n1.0", "sites.csv: line 4: site 1 is in line 3"),
        ("0 1", "id,label\n0,1\n1,0", "by `id` or by `label`"),
        ("0 1", "id,mass\n0,1\n1,2", "sites.csv: the column `mass` is unknown"),
        ("0 1\n1 2", 'h\n1\n""\n2', "line 2: site 2 is not among the 2"),
    ],
)
def test_sites_that_do_not_fit_are_refused(edges, sites, message):
    with pytest.raises(InputError, match=message):
        job(saved(edges), saved(sites, "sites.csv") if isinstance(sites, str) else sites)


def test_named_sites_need_bonds_that_use_the_names():
    with pytest.raises(InputError, match="line 2: its sites have names"):
        job(saved("b a")).replace({"lattice.sites": saved("label,spin\na,1\nb,2", "sites.csv")})


def test_a_missing_file():
    with pytest.raises(InputError, match=r"edges\.txt: cannot be read"):
        job("edges.txt")


@pytest.fixture
def job_file(tmp_path):
    (folder := tmp_path / "elsewhere").mkdir()
    saved(PLAIN["from 0"], folder / "edges.txt")
    saved("h\n1\n2\n3\n4\n", folder / "sites.csv")
    lattice = 'lattice = { kind = "custom", bonds = "edges.txt", sites = "sites.csv" }'
    return saved(f'model = {{ kind = "xxz", J = -1 }}\n{lattice}\nrun = {{ beta = 2, eta = 0.1 }}', folder / "job.toml")


FIELDS = [{"h": h} for h in (1, 2, 3, 4)]


def test_the_files_lie_beside_the_job_and_become_part_of_it(job_file):
    text = json.dumps(Job(job_file).to_dict())
    assert "edges.txt" not in text
    assert "sites.csv" not in text
    assert Job(json.loads(text)) == Job(job_file) == by_hand(sites=FIELDS)


def test_a_scan(job_file):
    points = read_job(job_file, {"run.beta": [2, 4]}).points
    assert points == [by_hand(sites=FIELDS).replace({"run.beta": beta}) for beta in (2, 4)]


def test_another_file_by_set_or_replace(job_file):
    change, expected = {"lattice.bonds": saved(WEIGHTED["spaces"])}, by_hand(sites=FIELDS, scale=WEIGHTS)
    assert read_job(job_file, change) == expected
    assert Job(job_file).replace(change) == expected
    assert job(saved("0 1")).replace({"lattice.bonds": saved(PLAIN["names"])}) == by_hand()
    smaller = job(saved(PLAIN["names"])).replace({"run.beta": 3.0}).replace({"lattice.bonds": saved("0 1")})
    assert smaller.lattice.sites == 2
