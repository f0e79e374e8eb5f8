from tests.api.stand_in import start  # noqa: F401
