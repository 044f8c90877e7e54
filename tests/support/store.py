"""Short cuts for a test that has the database to itself."""

from chirptune.store import inbox
from chirptune.store.arrivals import count_arrivals
from chirptune.store.database import in_batches
from chirptune.store.events import events_since
from chirptune.store.profiles import learn_devices


def refresh_profiles(connection, dev_euis=None, region=None):
    """Counts and learns in one transaction, and returns the profiles that were stale."""
    while count_arrivals(connection):
        pass
    stale = inbox.stale_devices(connection, among=dev_euis)
    return [p for batch in in_batches(stale) for p in learn_devices(connection, batch, region)]


def events_of(connection, dev_eui, since_s=0.0):
    return events_since(connection, {dev_eui: since_s})[dev_eui]
