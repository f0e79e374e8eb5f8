from tests.api.stand_in import start_fixture  # noqa: F401
