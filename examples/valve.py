"""What will a valve do with inputs that were never recorded?"""

from pathlib import Path

import numpy as np
import pandas as pd
from record_valve import record, true_flow

from kaurysohn import UrysohnDynamicRegressor, figures

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)

# The recording has only steps. A model with no addends is linear, and serves for comparison.
recording = record()
U, y = recording[["volts"]], recording.flow
model = UrysohnDynamicRegressor(random_state=0).fit(U, y)
linear = UrysohnDynamicRegressor(addends=0, random_state=0).fit(U, y)

# Both now get a sine that they have never seen. The valve is simulated, so we know the truth.
sine = pd.DataFrame({"volts": 2.2 - 2.2 * np.cos(np.arange(300) / 6)})
for name, each in (("nonlinear", model), ("linear", linear)):
    error = np.sqrt(np.mean((each.predict(sine) - true_flow(sine.volts)) ** 2))
    print(f"RMSE of the {name} model on a sine: {error:.3f}")

# For control design, take the linear system at a working point. Past the limit, it has no gain.
for level in (2.0, 4.5):
    system = model.linearize([level])
    gain = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    print(f"Steady gain at {level} volts: {gain.item():z.2f}")

figures(model, U, y)["steady state: volts to flow"].savefig(folder / "valve.png")
model.save(folder / "valve.json")
