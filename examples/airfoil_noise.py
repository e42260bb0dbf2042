"""How much accuracy does a readable model of airfoil noise give up?"""

from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold, cross_val_score, train_test_split

from kaurysohn import UrysohnTreeRegressor, figures

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)
X = pd.read_csv("datasets/airfoil.csv")
y = X.pop("sound_db")

# The estimators work with scikit-learn's tools. The table is sorted, so the folds must shuffle it.
models = {
    "a sum of curves": UrysohnTreeRegressor(kind="urysohn", random_state=0),
    "a compact tree": UrysohnTreeRegressor(kind="compact", parameters=300, random_state=0),
    "boosting": HistGradientBoostingRegressor(random_state=0),
    "the default model": UrysohnTreeRegressor(random_state=0),
}
folds = KFold(4, shuffle=True, random_state=0)
for name, model in models.items():
    errors = -cross_val_score(model, X, y, cv=folds, scoring="neg_root_mean_squared_error")
    print(f"RMSE of {name}: {errors.mean():.2f}")

# A sum of curves does badly, so the inputs interact. The compact tree catches most of that.
# Before relying on its intervals, check them on rows that it has not seen.
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
compact = models["a compact tree"].fit(X_train, y_train)
lower, upper = compact.predict_interval(X_test, level=0.9)
print(f"Share of new rows inside the 90% interval: {y_test.between(lower, upper).mean():.2f}")

drawn = figures(compact, X_test, y_test)
drawn["interaction: frequency_hz with chord_m"].savefig(folder / "airfoil_noise.png")
compact.save(folder / "airfoil_noise.json")
