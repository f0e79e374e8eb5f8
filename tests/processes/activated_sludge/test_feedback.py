"""The twin of a plant whose own controller answers the ammonium."""

import numpy as np

from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.feedback import FeedbackLaw
from clearwell.twin.service import TwinService
from tests.sludge_support import blown_text, estimates_of, virtual


def test_the_twin_forecasts_better_once_it_knows_what_the_controller_will_do():
    plant = parse_plant(blown_text(step="1 h", horizon="4 h"))
    source, rows = virtual(plant, noise=0.02), []
    for _ in range(12 * 24):
        rows.append(source.advance(1)[1][0])
        air = 24 * float(np.clip(700 + 450 * rows[-1][0], 800, 3000))
        source.change({"first airflow": 1.3 * air, "last airflow": air})
    estimates, ammonia = estimates_of(plant, np.array(rows)), np.array(rows)[:, 0]
    knowing, holding = TwinService(plant), TwinService(plant)
    holding.model.feedback.learn = lambda *_: None
    errors = [
        np.abs(
            np.array([twin.handle(e)[0].value for e in estimates])[-76:-4] - ammonia[-72:]
        ).mean()
        for twin in (knowing, holding)
    ]
    assert errors[0] < 0.6 * errors[1]


def test_a_setting_that_moves_at_random_or_has_no_meter_is_held():
    random, law = np.random.default_rng(0), FeedbackLaw(3, 4)
    walk, target = np.cumsum(random.normal(size=600)), 0.0
    for position in walk:
        follower, target = 10 + 3 * target, random.uniform(0, 5)
        law.learn(np.array([position, follower, np.nan]), target, 1.0, 1)
    assert law.follows.tolist() == [False, True, False]
    moved = law.next_settings(law.weights(), np.array([5.0, 12, 7]), 4.0, 1.0, 1.0)
    np.testing.assert_allclose(moved, [5, 22, 7], rtol=0.05)
