"""The networks that a recipe can name."""

from streamstage.networks.bandnet import BandNet
from streamstage.networks.base import SleepNetwork
from streamstage.networks.classical import Classical
from streamstage.networks.eegsnet import EegsCnn, EegsNet
from streamstage.networks.framenet import FrameNet
from streamstage.networks.pcbsleepnet import PcbSleepNet
from streamstage.networks.robustsleepnet import RobustSleepNet
from streamstage.networks.two_view import TwoViewNet
from streamstage.settings.blueprint import TWO_VIEW

NETWORKS: dict[str, type[SleepNetwork]] = {
    TWO_VIEW: TwoViewNet,
    "framenet": FrameNet,
    "bandnet": BandNet,
    "robustsleepnet": RobustSleepNet,
    "eegsnet": EegsNet,
    "eegsnet_cnn": EegsCnn,
    "pcbsleepnet": PcbSleepNet,
    "classical": Classical,
}
