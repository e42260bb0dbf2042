"""How often does each kind of driver claim? The policies are made up, so the truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd

from kaurysohn import UrysohnTreeRegressor, figures

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)

rng, count = np.random.default_rng(0), 30_000
X = pd.DataFrame(
    {
        "age": rng.integers(18, 85, count),
        "km_a_year": rng.lognormal(9.2, 0.7, count).round(-2),
        "region": rng.choice(["city", "town", "country"], count),
    }
)
by_region = X.region.map({"city": 1.4, "town": 1.0, "country": 0.8})
rate = 0.12 * (1 + 2 * np.exp((18 - X.age) / 7)) * (X.km_a_year / 10_000) ** 0.4 * by_region
# Young drivers have held their policies for less time, which hides how risky they are.
years = rng.uniform(0.2, 1, count) * np.minimum(1 + (X.age - 18) / 5, 5)
claims = rng.poisson(rate * years)

# Claims are counts, so the loss is Poisson's. Driving further is never safer, so we say so.
model = UrysohnTreeRegressor(
    kind="urysohn", loss="poisson", monotonic_cst={"km_a_year": 1}, random_state=0
)
model.fit(X, claims, exposure=years)
found, young = model.predict(X, exposure=1), X.age < 22
print(f"Mean relative error of the yearly rates: {np.mean(np.abs(found / rate - 1)):.3f}")
print(f"Predicted over actual claims: {model.predict(X, exposure=years).sum() / claims.sum():.3f}")

# Counting claims by policy, without the years, would make the young look safer than the others.
for name, values in (("truth", rate), ("model", found), ("counts alone", claims)):
    ratio = values[young].mean() / values[~young].mean()
    print(f"Risk of the young over the rest, by the {name}: {ratio:.2f}")

figures(model, X)["effect: age"].savefig(folder / "insurance_claims.png")
model.save(folder / "insurance_claims.json")
