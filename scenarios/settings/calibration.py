"""Which calibration a replay is held to, and compared with."""

from typing import Self

from pydantic import PrivateAttr

from tmasim.scenarios.model.calibration import Calibration
from tmasim.scenarios.settings.base import Settings
from tmasim.scenarios.settings.file_names import FileName


class CalibrationSettings(Settings):
    """The airport as it is flown today: its runway binds every planner, and its practice is the baseline."""

    file: FileName | None = None
    """A calibration.toml that `tmasim calibrate` wrote."""
    fit: bool = True
    """Without a file, fit a calibration to the replay's own traffic. Otherwise there is none, and the
    replay is compared with the real flights directly."""
    _in_force: Calibration | None = PrivateAttr(None)

    @property
    def in_force(self) -> Calibration | None:
        """What the file or the fit gave. It is no setting, so a scenario that is changed finds it afresh."""
        return self._in_force

    def holding(self, calibration: Calibration | None) -> Self:
        copy = self.model_copy()
        copy._in_force = calibration
        return copy
