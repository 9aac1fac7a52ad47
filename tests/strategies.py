"""Jobs of any lattice and layout, for Hypothesis to draw."""

from hypothesis import strategies as st

from tests.support import UPDATES, make_job


@st.composite
def jobs(draw):
    kinds = [
        ("chain", 1, 12),
        ("square", 2, 7),
        ("triangular", 2, 6),
        ("cubic", 3, 4),
        ("honeycomb", 2, 5),
        ("custom", 2, 6),
    ]
    kind, axes, longest = draw(st.sampled_from(kinds))
    update = draw(st.sampled_from([*UPDATES, "wormless", "clusters"]))
    size = [draw(st.integers(2, longest)) for _ in range(axes)]
    most = [length - (update == "strings") for length in size] + [3]
    more = draw(st.sampled_from([{}, {"nmax": 3, "U": 2.0}, {"trap": 0.2, "disorder": 2.0, "disorder_seed": 1}]))
    couplings = {"V": draw(st.sampled_from([-2.0, 0.0, 3.0])), "mu": draw(st.sampled_from([-3.0, 0.0, 1.2]))}
    if update == "clusters":
        more = draw(st.sampled_from([{}, {"spin": 1}, {"dilution": 0.1, "bond_disorder": 0.5, "disorder_seed": 1}]))
        couplings = {"model": {"kind": "xxz", "Jxy": -1.0, "Jz": couplings["V"] / 2}}
    if kind == "custom":
        size[0] = draw(st.integers(3, 16))
        most[0] = max(1, size[0] // 5)
        bonds = [
            {"to": 1, "offset": [2, -1], "scale": 0.5},
            {"from": 1, "offset": [-1, 0]},
            {"to": 1, "offset": [0, 0]},
        ]
        more = more | {"sites": 2, "bonds": bonds}
    domains = [draw(st.integers(1, count)) for count in most]
    return make_job(
        kind,
        size,
        boundary=[draw(st.sampled_from(["periodic", "open"])) for _ in size],
        update=update,
        domains=domains,
        tiles=[draw(st.integers(1, min(2, count // n))) for count, n in zip(most, domains, strict=True)],
        eta=draw(st.sampled_from([0.05, 0.5, 3.0] + [0.0] * (update == "clusters"))),
        initial=draw(st.sampled_from(["auto", "empty", "full", "checkerboard", "random"])),
        seed=draw(st.integers(0, 1000)),
        **couplings,
        **more,
    )
