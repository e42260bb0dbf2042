import numpy as np
import pandas as pd
import pytest

from kaurysohn import UrysohnTreeRegressor, load

TIMES = pd.Series(pd.date_range("2023-01-01", periods=1700, freq="5h", tz="America/New_York"))
WORK = ((TIMES.dt.hour >= 9) & (TIMES.dt.hour < 17)) * 10.0
FORMS = {
    "named": TIMES,
    "objects": TIMES.astype(object),
    "text": TIMES.map(pd.Timestamp.isoformat),
    "no zone": TIMES.dt.tz_localize(None),
    "elsewhere": TIMES.dt.tz_convert("Asia/Tokyo"),
}


def fitted(times, rows=slice(None)):
    model = UrysohnTreeRegressor(kind="urysohn", nodes={"t (hour)": 24}, random_state=0)
    model.fit(times.to_frame("t")[rows], WORK[rows]).save("m.json")
    return load("m.json")


@pytest.mark.parametrize(
    ("trained", "given", "notice"),
    [
        ("named", "named", ""),
        ("named", "text", ""),
        ("named", "elsewhere", ""),
        ("objects", "elsewhere", ""),
        ("named", "no zone", "read as local times"),
        ("text", "named", ""),
        ("text", "no zone", "read as local times"),
        ("no zone", "text", "training had none"),
    ],
)
def test_daily_patterns_follow_the_local_clock(trained, given, notice, caplog):
    predicted = fitted(FORMS[trained]).predict(FORMS[given].to_frame("t"))
    assert np.abs(predicted - WORK).max() < 1
    assert notice in caplog.text
    assert bool(notice) == ("Column 't' has" in caplog.text)


def test_an_offset_alone_takes_summer_time_as_it_stands_and_moves_other_zones(caplog):
    model, winter = fitted(FORMS["text"], slice(300)), slice(300)
    assert np.abs(model.predict(FORMS["text"].to_frame("t")) - WORK).max() < 1
    assert "summer time" in caplog.text
    assert np.abs(model.predict(FORMS["elsewhere"].to_frame("t")[winter]) - WORK[winter]).max() < 1
    assert "moved to -05:00" in caplog.text
