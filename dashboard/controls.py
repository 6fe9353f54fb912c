"""The way from the page's controls to a simulator's return socket."""

from pathlib import Path
from typing import Any

from .. import InputError
from ..scenarios import Scenario, load
from ..scenarios.validation import receiver_settings, scenario_from, with_overrides
from ..transports.stream.returns import ReturnSender
from ..transports.stream.sockets import is_loopback, split_tcp
from ..transports.stream.wire import RETURN_SUFFIX
from .messages import Status

_KEYS = ("traffic.phones", "channel.snr_db")


class Controls:
    def __init__(self, publisher_address: str, keys: Path | None) -> None:
        self._publisher_address, self._keys = publisher_address, keys
        self._sender: ReturnSender | None = None

    def reach(self, status: Status | None) -> bool:
        """Whether the status names a simulator that we may connect to."""
        return bool(status and status.return_address and may_connect(status.return_address, self._publisher_address))

    def send(self, status: Status, changes: Any) -> None:
        """Raises InputError for what a scenario would refuse."""
        assert status.return_address is not None
        checked = _checked(status, changes)
        if self._sender is None or self._sender.address != status.return_address:
            self.close()
            self._sender = ReturnSender(status.return_address, self._keys)
        self._sender.control(checked)

    def close(self) -> None:
        if self._sender:
            self._sender.close()
        self._sender = None


def may_connect(return_address: str, publisher_address: str) -> bool:
    """A message can point us only at the machine that it came from.

    >>> may_connect("tcp://127.0.0.1:7", "ipc://results"), may_connect("tcp://127.0.0.1:7", "tcp://mast:5556")
    (True, False)
    """
    publisher_host = "127.0.0.1" if publisher_address.startswith("ipc://") else split_tcp(publisher_address)[0]
    if return_address.startswith("ipc://"):
        return is_loopback(publisher_host) and return_address.endswith(RETURN_SUFFIX)
    try:
        host = split_tcp(return_address)[0]
    except InputError:
        return False
    return is_loopback(host) if is_loopback(publisher_host) else host == publisher_host


def _checked(status: Status, changes: Any) -> dict[str, float]:
    if not isinstance(changes, dict) or not changes:
        raise InputError(f'a control is a JSON object such as {{"{_KEYS[0]}": 400}}')
    for key, value in changes.items():
        if key not in _KEYS:
            raise InputError(f"only {' and '.join(_KEYS)} can change in a run, not {key[:40]!r}")
        if not isinstance(value, int | float):
            raise InputError(f"{key} must be a number")
    scenario = load(_scenario_behind(status), changes)
    values = dict(zip(_KEYS, (scenario.traffic.phones, scenario.channel.snr_db), strict=True))
    return {key: values[key] for key in changes}


def _scenario_behind(status: Status) -> Scenario:
    """As much of it as is published. The simulator checks each control again, against the whole."""
    tables = status.settings.model_dump()
    air, _ = receiver_settings(tables)
    # Checking a scenario opens the files that it names, and a message must not make us do that.
    known = {f"air.{key}": None for key, value in air if isinstance(value, Path)} | {"traffic.phones": 1}
    try:
        return scenario_from(with_overrides(tables, known))
    except InputError:
        # [channel] is not published, and some schemes refuse its default fading.
        return scenario_from(with_overrides(tables, known | {"channel.fading": "frame"}))
