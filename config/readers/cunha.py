"""Read the table `[cunha]`."""

from metropace.config.readers.folder import Folder
from metropace.railway.line import Line
from metropace.railway.settings.cunha import Cunha


def read_cunha(folder: Folder, line: Line) -> Cunha:
    cunha = folder.section("cunha", Cunha) or Cunha()
    depot, withdraw_at, insert_at = cunha.depot, cunha.withdraw_at, cunha.insert_at
    named = [("depot", depot), ("withdraw_at", withdraw_at), ("insert_at", insert_at)]
    named += [("signalling_s", stop) for stop in cunha.signalling_s]
    named += [("least_headways_s", stop) for stop in cunha.least_headways_s]
    for key, stop in named:
        if stop is not None:
            folder.known(folder.document.where("cunha", key), f"cunha.{key}", "stops", "stop", stop)
    for key, leg in (("withdraw_at", (withdraw_at, depot)), ("insert_at", (depot, insert_at))):
        if all(stop in line.stops for stop in leg) and leg not in line.legs:
            folder.document.error(("cunha", key), f"no leg leads from {leg[0]!r} to {leg[1]!r}")
    return cunha
