"""Fetches RobustSleepNet's weights from their makers, and makes an ordinary bundle of them."""

import io
import re
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor

from streamstage.formats.cohorts.physionet import download
from streamstage.networks.robustsleepnet import RobustSleepNet
from streamstage.networks.spec import ModelSpec
from streamstage.staging.description import Description, PartDescription
from streamstage.staging.torch_bundles import model_of, save_model
from streamstage.training.fitting.gradient import OnProgress

COMMIT = "c8ff3f6f857299eb2bf2e9400483084d5ecd4106"
BASE_URL = f"https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/{COMMIT}"
CREDIT = "RobustSleepNet, by Antoine Guillot and Valentin Thorey (Dreem), under the MIT licence"
# Seven of the eight: the other learned from 43 nights, and these from 620 to 780 each.
CHECKSUMS = {
    "0dfcee73-055a-4c4d-929c-8fdf630e14f1": "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a",  # noqa: E501
    "415fe39c-0729-41b6-bf8a-a04570042f5c": "e92df6faeb56fe36367918a1330a2edb648aa0ad8cbac7d67a59b02f941d4189",  # noqa: E501
    "8f1969fa-0f79-426e-aaa5-7ab3a076a215": "5326139c6d03a5c3e1bfc6f508975ae1904e9456df8a808fcd23611c9a786586",  # noqa: E501
    "a2eb4aed-90de-4968-8535-a424588c0dfa": "e79d91595e25feece64348a1e3ca537529e0a3a28a5eaecfacfdb5ed68a13eb0",  # noqa: E501
    "be685bd5-eaab-4c22-b2e6-c487ecc8773c": "ba5c89d648257526f6f80cdc0f7bee00964bb02c9e3a0355f2ebefac683620e1",  # noqa: E501
    "e5844e92-6b9b-4033-8362-2f139c7bab0e": "97d86e0c2c1dd6628205a5ea5727800124b9bb60d3978acf8e87d702f491c3b1",  # noqa: E501
    "fdbd193a-0408-4fc8-9a6a-a18351459512": "07ed101eb18e0bff0d72f5f547e261edc5cc4bf7c7de41fe1d5d7f9d96c4a9f7",  # noqa: E501
}
_SPEC = {
    "view": {"rate_hz": 60, "low_hz": 0.2},
    "channels": {"eeg": 3, "eog": 2},
    "features": ["spectrogram"],
    "network": {"kind": "robustsleepnet", "members": len(CHECKSUMS)},
}
_OUR_NAMES = {
    r"encoder_eeg\.encoder\.filter_reduction": "bands",
    r"encoder_eeg\.encoder\.channel_attention\.attention_": "channels.",
    r"encoder_eeg\.encoder\.gru": "frames",
    r"reducer_eeg\.reduction": "reduce",
    r"reducer_eeg\.attention": "pool",
    r"sequence_encoder\.encoder": "sequence",
    "residual_connection": "skip",
    "context_matrix": "0",
    "context_vector": "2",
    "classifier": "out",
}


def _weights(archive: Path) -> dict[str, Tensor]:
    """The archive has matched its checksum, and even so only tensors are unpickled."""
    with tarfile.open(archive) as tar:
        state = tar.extractfile("state.torch")
        assert state is not None
        theirs = torch.load(io.BytesIO(state.read()), map_location="cpu", weights_only=True)
    ours = {}
    for name, values in theirs.items():
        for pattern, replacement in _OUR_NAMES.items():
            name = re.sub(pattern, replacement, name)
        ours[name] = values
    return ours


def fetch_robustsleepnet(
    folder: Path, base_url: str | None = None, on_progress: OnProgress = lambda done, text: None
) -> None:
    """Download the weights, check them, and write the bundle to `folder`."""
    spec = ModelSpec.model_validate(_SPEC)
    network = spec.build()
    assert isinstance(network, RobustSleepNet)
    with TemporaryDirectory() as downloads:
        for done, (member, name) in enumerate(zip(network.ensemble, CHECKSUMS, strict=True)):
            on_progress(done / len(CHECKSUMS), f"network {done + 1} of {len(CHECKSUMS)}")
            url = f"{(base_url or BASE_URL).rstrip('/')}/pretrained_model/{name}/best_model.gz"
            download(url, Path(downloads, name), CHECKSUMS[name])
            member.load_state_dict(_weights(Path(downloads, name)))
    on_progress(1, "exporting")
    description = Description(
        name="robustsleepnet",
        parts=(PartDescription(spec=spec),),
        training={"credit": CREDIT, "commit": COMMIT, "networks": list(CHECKSUMS)},
    )
    save_model(model_of(description, [network], "cpu"), folder)
