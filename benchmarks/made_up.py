"""Made-up tables, of kinds that the public ones lack. Each is (x, y, whether y is classes)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.datasets import make_friedman1

Table = tuple[pd.DataFrame, Any, bool]


def _popular(rng: np.random.Generator, levels: int, rows: int) -> Any:
    """Levels whose frequencies follow Zipf's law, as customers' and products' do."""
    shares = 1 / (np.arange(levels) + 8.0)
    return rng.choice(levels, rows, p=shares / shares.sum())


def _effect(rng: np.random.Generator, *columns: Any) -> Any:
    """A random number for each combination of these columns' levels."""
    cells = np.unique(columns, axis=1, return_inverse=True)[1].ravel()
    return rng.normal(size=cells.max() + 1)[cells]


def _symbols(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns).map("id{}".format).astype("category")


def orders(rng: np.random.Generator, rows: int = 16_000) -> Table:
    """Whether an order is sent back. Customers live in towns, and products have brands."""
    customer = _popular(rng, 4000, rows)
    town = _popular(rng, 300, 4000)[customer]
    product = (_popular(rng, 3000, rows) + town % 5 * 40) % 3000
    brand, channel = _popular(rng, 150, 3000)[product], _popular(rng, 12, rows)
    alone = 0.8 * _effect(rng, customer) + 0.6 * _effect(rng, product) + 0.4 * _effect(rng, town)
    paired = 1.1 * _effect(rng, town, brand) + 0.8 * _effect(rng, customer, channel)
    x = _symbols(customer=customer, town=town, product=product, brand=brand, channel=channel)
    return x, (rng.random(rows) < expit(alone + paired - 2.5)).astype(int), True


def sales(rng: np.random.Generator, rows: int = 12_000) -> Table:
    """Each shop has its own price level for each kind of goods, and rare goods cost more."""
    shop, item = _popular(rng, 200, rows), _popular(rng, 2500, rows)
    kind, size = rng.integers(25, size=2500)[item], rng.normal(size=rows)
    y = 0.6 * _effect(rng, item) + 0.7 * _effect(rng, shop, kind) + 0.3 * np.log(item + 8.0)
    y += np.tanh(size) * (1 + 0.5 * _effect(rng, kind)) + rng.normal(0, 0.5, rows)
    return _symbols(shop=shop, item=item, kind=kind).assign(size=size), y, False


def claims(rng: np.random.Generator, rows: int = 14_000) -> Table:
    """Whether a claim is refused. A patient has no column, but shows in many pairs of columns."""
    patient, patients = rng.integers(5000, size=rows), 5000
    doctor = _popular(rng, 2000, patients)
    clinic = _popular(rng, 200, 2000)[doctor]
    employer, job = _popular(rng, 1200, patients), _popular(rng, 250, patients)
    people = {"doctor": doctor, "clinic": clinic, "region": clinic % 30, "employer": employer}
    people = {name: column[patient] for name, column in (people | {"job": job}).items()}
    treatment = (_popular(rng, 2500, rows) + people["clinic"] % 9 * 25) % 2500
    odds = 1.3 * _effect(rng, patient) + 0.7 * _effect(rng, treatment)
    odds += 0.7 * _effect(rng, people["doctor"]) + 1.2 * _effect(rng, treatment, people["clinic"])
    y = (rng.random(rows) < expit(odds - 3.5)).astype(int)
    return _symbols(treatment=treatment, **people), y, True


def spectra(rng: np.random.Generator, rows: int = 300, bands: int = 600) -> Table:
    """The share of one of six substances, from a mixture's absorption in many bands."""
    centres, widths = rng.random((6, 4, 1)), rng.uniform(0.02, 0.12, (6, 4, 1))
    pure = np.exp(-(((np.linspace(0, 1, bands) - centres) / widths) ** 2)).sum(axis=1)
    shares = rng.dirichlet(np.full(6, 2.0), rows)
    x = shares @ pure * rng.normal(1, 0.1, (rows, 1)) + rng.normal(0, 0.1, (rows, 1))
    x = pd.DataFrame(x + rng.normal(0, 0.003, x.shape)).add_prefix("band")
    return x, shares[:, 0] + rng.normal(0, 0.01, rows), False


def many_idle_inputs(rng: np.random.Generator, rows: int = 1000) -> Table:
    """Friedman's first function of five inputs, among 150."""
    x, y = make_friedman1(rows, 150, noise=1, random_state=rng.integers(2**32))
    return pd.DataFrame(x).add_prefix("x"), y, False


def far_errors(rng: np.random.Generator, rows: int = 800) -> Table:
    """The same function with little noise, except in one row of twenty."""
    x, y = make_friedman1(rows, 6, noise=0.3, random_state=rng.integers(2**32))
    y += (rng.random(rows) < 0.05) * rng.normal(0, 12, rows)
    return pd.DataFrame(x).add_prefix("x"), y, False


def made_up_tables() -> dict[str, Table]:
    rng = np.random.default_rng(7)
    x = pd.DataFrame(rng.normal(size=(5001, 50))).add_prefix("x")
    a, b, c, d = x.to_numpy().T[:4]
    noise = rng.normal(0, 0.4, len(x))
    steps = 3.0 * ((a > 0.5) & (b < 0)) - 2.0 * (c > 1) * (d > 0)
    switched = (a > 0.5) * (3 + np.sin(2 * b)) + c + noise / 4
    return {
        "a pair among 50": (x, a + np.tanh(2 * b) * np.tanh(2 * c) + noise, False),
        "thresholds": (x.iloc[:, :12], steps + noise, False),
        "orders": orders(rng),
        "sales": sales(rng),
        "spectra": spectra(rng),
        "claims": claims(rng),
        "many idle inputs": many_idle_inputs(rng),
        "far errors": far_errors(rng),
        "a switch": (x.iloc[:1500, :6], switched[:1500], False),
    }
