"""Sizes the sun, wind and storage of an island in PyPSA, with QProxIP as the solver."""

import numpy as np
import pypsa

import qproxip.linopy

HOURS = 14 * 24
rng, clock = np.random.default_rng(0), np.arange(HOURS)
daylight = np.maximum(np.sin((clock - 6) * np.pi / 12), 0)
breeze = np.convolve(rng.random(HOURS + 11) ** 2, np.ones(12) / 12, "valid")
demand = 80 + 20 * np.sin((clock - 12) * np.pi / 12)

network = pypsa.Network()
network.set_snapshots(clock)
network.snapshot_weightings["objective"] = 8760 / HOURS  # the fortnight stands for a year
network.add("Carrier", "AC")
network.add("Bus", "island", carrier="AC")
network.add("Load", "town", bus="island", p_set=demand)

to_build = {"bus": "island", "p_nom_extendable": True}
network.add("Generator", "sun", p_max_pu=daylight, capital_cost=55e3, **to_build)
network.add("Generator", "wind", p_max_pu=breeze, capital_cost=110e3, **to_build)
network.add("Generator", "diesel", marginal_cost=220, capital_cost=50e3, **to_build)
battery = {"max_hours": 4, "efficiency_store": 0.87, "cyclic_state_of_charge": True}
network.add("StorageUnit", "battery", capital_cost=70e3, **battery, **to_build)

_, condition = network.optimize(remote=qproxip.linopy.Handler(), include_objective_constant=False)

print(f"{condition}: {network.objective / 1e6:.1f} million a year")
for name, size in (*network.generators.p_nom_opt.items(), *network.storage_units.p_nom_opt.items()):
    print(f"{name}: {size:.0f} MW")
