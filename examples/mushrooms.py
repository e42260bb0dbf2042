"""Which few features tell a poisonous mushroom? Do not eat by the answer."""

from pathlib import Path

import pandas as pd
from sklearn.model_selection import train_test_split

from kaurysohn import UrysohnTreeClassifier, figures

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)
X = pd.read_csv("datasets/mushroom.csv")
y = X.pop("class")
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# All 22 inputs are words, and need no encoding. A small budget forces the model to choose.
model = UrysohnTreeClassifier(kind="compact", parameters=30, pos_label="poisonous", random_state=0)
model.fit(X_train, y_train)
print(f"Parameters: {model.n_parameters_}")
print(f"Accuracy on new rows: {model.score(X_test, y_test):.4f}")

importance = pd.Series(model.feature_importances_, X.columns).nlargest(3)
for name, share in importance.items():
    print(f"Importance of {name}: {share:.2f}")

# Contributions are in log-odds of "poisonous", so a positive one speaks against eating.
row = X_test[y_test == "poisonous"].head(1)
reasons = model.contributions(row).iloc[0].drop("constant")
reason = reasons.idxmax()
print(
    f"One mushroom is called {model.predict(row)[0]}, mostly for its {reason}: {row[reason].item()}"
)

figures(model, X_test)[f"effect: {importance.index[0]}"].savefig(folder / "mushrooms.png")
model.save(folder / "mushrooms.json")
