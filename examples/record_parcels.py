"""Writes parcels.csv: made-up delivery times, whose shape depends on the route."""

import numpy as np
import pandas as pd

rng, rows = np.random.default_rng(0), 3000
parcels = pd.DataFrame({"route": rng.choice(["road", "ferry"], rows)})
parcels["km"] = rng.uniform(50, 600, rows).round()
by_road = rng.exponential(3, rows)
by_ferry = rng.choice([0, 6], rows) + rng.normal(0, 0.4, rows)
delay = np.where(parcels.route == "road", by_road, by_ferry)
parcels["hours"] = (2 + parcels.km / 60 + delay).round(2)
parcels.to_csv("parcels.csv", index=False)
