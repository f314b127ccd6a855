import pytest

from metropace.studies.bench.desk import desk_in


@pytest.fixture
async def desk(tmp_path):
    """A live site whose daemon is yet to start."""
    async with desk_in(tmp_path) as desk:
        yield desk
