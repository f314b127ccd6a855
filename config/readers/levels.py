"""The levels that the ATO really drives, where the site lists them."""

from metropace.config.readers.folder import Folder
from metropace.railway.model import Railway


def with_own_levels(folder: Folder, railway: Railway) -> Railway:
    return railway
