"""`qproxip learner`."""

import os
import signal
from typing import Annotated, Any

import typer

from qproxip._extension.options import with_options
from qproxip.errors import require_extra
from qproxip_services.options import limit_options

# It yields the processor to requests.
_NICENESS = 10


@with_options(limit_options())
def learner(
    address: Annotated[
        str | None, typer.Option(help="Run PPO on this Ray cluster. Unset, on a local one.")
    ] = None,
    **options: Any,
) -> None:
    """Learn the families that a server with --learn records. `serve --learn` starts one itself."""
    require_extra("serve", "mlflow", "redis", "platformdirs", "pydantic", "filelock", "fsspec")
    from filelock import FileLock

    from qproxip_services.config import home
    from qproxip_services.limits import Limits
    from qproxip_services.stores.tables import open_tables
    from qproxip_services.stores.traffic import Bounds, Traffic
    from qproxip_training.learner.tuning import Tuning
    from qproxip_training.learner.watching import Learner

    limits = Limits.from_environment(**options)
    os.nice(_NICENESS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it closes PPO's run
    # A second learner of one home waits here, to take over from the first.
    with FileLock(home() / "learner.lock").acquire(poll_interval=1):
        traffic, tuning = (
            Traffic(open_tables(), Bounds.of(limits)),
            Tuning(limits.tune_minutes, address),
        )
        caps = {"time_limit": limits.max_solve_seconds, "max_memory": limits.max_factor_bytes}
        Learner(traffic, limits.learn_after, tuning, caps, limits.keep_versions).run()
