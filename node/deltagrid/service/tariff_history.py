"""The tariffs that a node has seen, so that an edit applies only from when it was made."""

import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..files.tariff import Tariff

__all__ = ["TARIFFS_FILE", "SeenTariff", "TariffHistory"]

_log = logging.getLogger(__name__)

TARIFFS_FILE = "tariffs.json"

_FORMAT_VERSION = 1
_MOST_KEPT = 20


class SeenTariff(NamedTuple):
    since_s: float
    tariff: Tariff


class TariffHistory:
    """The latest tariffs, oldest first. The file is only an aid, so a node does without it."""

    def __init__(self, data: Path) -> None:
        self.seen: list[SeenTariff] = []
        self._path = data / TARIFFS_FILE
        self._is_saved = True
        try:
            saved = json.loads(self._path.read_bytes())
            if saved["format_version"] != _FORMAT_VERSION:
                raise ValueError(f"its format is not version {_FORMAT_VERSION}")
            self.seen = [
                SeenTariff(float(each["since_s"]), Tariff.model_validate(each["tariff"]))
                for each in saved["tariffs"]
            ]
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError) as error:
            _log.warning("%s is passed over: %s", self._path, error)

    def note(self, tariff: Tariff, time_s: float) -> None:
        if not self.seen or self.seen[-1].tariff.as_table() != tariff.as_table():
            self.seen = [*self.seen, SeenTariff(time_s, tariff)][-_MOST_KEPT:]
            self._is_saved = False
        if not self._is_saved:
            with suppress(OSError):  # it is tried again, and a full disk is a problem of its own
                self._save()

    def _save(self) -> None:
        tariffs = [
            {"since_s": each.since_s, "tariff": each.tariff.as_table()} for each in self.seen
        ]
        draft = self._path.with_suffix(".tmp")
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"format_version": _FORMAT_VERSION, "tariffs": tariffs}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        self._is_saved = True
