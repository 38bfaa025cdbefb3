"""Models for the tests of the adapters, in each tool's own terms."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Mix:
    """A random LP whose solution and duals are unique. Its first variable is fixed.

    Its rows are `equal @ x == b`, `less @ x <= h` and `low <= ranged @ x <= up`.
    """

    seed: int
    variables: int = 9

    def __post_init__(self):
        rng, n = np.random.default_rng(self.seed), self.variables
        self.cost, self.curvature = rng.normal(size=n), rng.uniform(0.2, 1, n)
        self.lb, self.ub = -rng.uniform(1, 2, n), rng.uniform(1, 2, n)
        inside = rng.uniform(-0.5, 0.5, n)
        self.lb[0] = self.ub[0] = inside[0]
        self.equal, self.less, self.ranged = (rng.normal(size=(rows, n)) for rows in (2, 4, 3))
        self.b, self.h = self.equal @ inside, self.less @ inside + rng.uniform(0.1, 1, 4)
        self.low, self.up = (
            self.ranged @ inside + side * rng.uniform(0.1, 1, 3) for side in (-1, 1)
        )


def dot(numbers, variables):
    return sum(float(a) * x for a, x in zip(numbers, variables, strict=True))


def pypsa_network(expand=False, hours=24):
    """Three buses in a ring, with sun, a battery and plants whose costs all differ."""
    import pypsa

    rng, clock = np.random.default_rng(0), np.arange(hours)
    network = pypsa.Network()
    network.set_snapshots(clock)
    network.add("Carrier", ["AC", "battery"])
    for i in range(3):
        network.add("Bus", f"bus{i}", carrier="AC")
    for i in range(3):
        at, following = f"bus{i}", f"bus{(i + 1) % 3}"
        network.add(
            "Line", f"line{i}", bus0=at, bus1=following, x=0.1, r=0.01, s_nom=45, carrier="AC"
        )
        network.add("Load", f"load{i}", bus=at, p_set=rng.uniform(30, 90, hours))
        fuel = 20 + 25 * i + rng.uniform(0, 10, hours)
        network.add("Generator", f"plant{i}", bus=at, p_nom=110, marginal_cost=fuel)
    sun = np.maximum(np.sin((clock % 24 - 6) * np.pi / 12), 0)
    common = {"bus": "bus2", "p_nom": 40, "p_nom_extendable": expand}
    network.add("Generator", "sun", p_max_pu=sun, capital_cost=250, marginal_cost=0.1, **common)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    network.add(
        "StorageUnit",
        "battery",
        max_hours=4,
        capital_cost=60,
        carrier="battery",
        **losses,
        **common,
    )
    return network
