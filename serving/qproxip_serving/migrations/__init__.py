"""Brings what earlier releases stored into today's layouts. Each server does so as it starts."""

import logging
import threading
import time

from qproxip import ServiceError
from qproxip_services.limits import Limits
from qproxip_serving.migrations import first_jobs, stored_json

_RETRY_SECONDS = 5


def migrate(limits: Limits) -> None:
    """If a store is away, it returns, and goes on trying in the background."""

    def is_done() -> bool:
        try:
            first_jobs.migrate(limits)
            stored_json.migrate(limits)
        except ServiceError as error:
            logging.getLogger("qproxip").info("migrating waits for now: %s", error)
            return False
        return True

    def keep_trying() -> None:
        while not is_done():
            time.sleep(_RETRY_SECONDS)

    if not is_done():
        threading.Thread(target=keep_trying, daemon=True).start()
