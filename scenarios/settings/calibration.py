"""Which calibration a replay is held to, and compared with."""

from tmasim.scenarios.settings.base import Settings
from tmasim.scenarios.settings.file_names import FileName


class CalibrationSettings(Settings):
    """The airport as it is flown today: its runway binds every planner, and its practice is the baseline."""

    file: FileName | None = None
    """A calibration.toml that `tmasim calibrate` wrote."""
    fit: bool = True
    """Without a file, fit a calibration to the replay's own traffic. Otherwise there is none, and the
    replay is compared with the real flights directly."""
